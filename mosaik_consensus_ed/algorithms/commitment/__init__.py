"""How agents choose which units run: Lagrangian relaxation, a repair, and a local search.

Each agent schedules its own units, and only prices and sums travel, in waves along an elected tree.
A *schedule* says when each unit is on. For one plan, the root leads these steps:

1. **Survey.** If nothing is new, and a *trial* shows that the last schedule can be run, it is kept.
   A trial is a dispatch of the whole plan by the agents of `optimal`, on a linear model of the
   grid. It gives a schedule's cost, what it breaks, and each bus's price in each interval.
2. **Relaxation.** The balance and the *system rows*, such as the reserve, get a price in each
   interval. Each unit finds its most profitable schedule at those prices by dynamic programming.
   The sum of their losses, plus what the demand pays, is the *dual bound*: no schedule costs less.
   The root raises it by a proximal bundle method.
3. **Repair.** Each unit draws several of its answers, by the bundle's weights. That gives several
   whole schedules, the *chains*. In each, the units take turns to change their own part, under a
   rising penalty on what is not yet kept.
4. **Local search.** A chain that no single unit can improve gets a *kick*: one unit is made to
   start or stop somewhere, and the others answer that. The best chain so far is kept.
5. The best chain gets a trial, whose prices refine the search, until that finds nothing new.

In steps 3 and 4, a unit must know what its change would cost all others. A *cut* tells it. For
prices λ at the buses and μ on the system rows, weak duality says of one interval's dispatch:

    cost ≥ Σ λ·demand − rent − μ·limit + Σ over running units of min(cost(P) − λ·P + μ·term(P))

The *rent* is what the lines earn at λ. The right side is a sum over agents, and each unit knows its
own term. So the agents keep these sums for some tens of cuts in each interval, with prices around
those of the best trial, and take the largest as the interval's cost. Cuts without the units' costs
tell in the same way by how many MW the demand, the reserve or a line cannot be kept. Where a trial
has met a full line, its cuts have nodal prices, which start a unit behind that line.

    leader       What the root decides
    survey       Each agent's waves of step 1, and `trials` those around a trial
    relaxation   Those of step 2, and `bundle` the root's part in it
    search       Those of steps 3 and 4. `chains` has an agent's proposals, `steering` the root's
    cuts         The cuts' prices, and each agent's own constant in them
    units        One unit's figures, and its term in each cut
    schedules    The best schedule of a committable unit
    stores       The best outputs of a store
"""
