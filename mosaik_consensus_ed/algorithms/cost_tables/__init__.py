"""The method `optimal` for valve points and prohibited zones, in a study with no grid.

No price leads to the optimum of such costs. So the agents sum *tables* up a tree instead. A table
lists totals of power that a subtree can deliver, each with its least cost. A *pass* has four steps:

1. Each agent *samples* its unit's allowed range: evenly, and at each valve point and each edge.
2. Waves of probes find the price λ at which the most profitable samples meet the demand. A sample's
   *regret* is how much less it earns at λ than the unit's best one. A dispatch that meets the
   demand costs the dual bound at λ plus the sum of its regrets. So no sample, and no sum of them,
   is needed whose regret is above the *gap* between that bound and the best dispatch so far.
3. Each agent adds its samples to its children's tables, in all pairs. It cuts the totals into
   `BUCKETS` equal ranges, and of each keeps the exact total with the least regret.
4. The root takes the entries nearest to the demand. For each, the agent for which that is cheapest
   makes up the remainder. The cheapest result is passed down the tree.

Narrow passes around the result then polish it, and a new whole pass starts from the smaller gap,
with finer samples and buckets. This ends when a whole pass finds nothing better.

With Kron's losses, a unit *delivers* its output less the losses that it causes. Its own term of B
counts exactly, and the terms between units are linearised anew before each pass.

    agent      The waves, and what the root decides
    samples    One unit's true cost, its allowed range and its samples
    tables     The sum of two tables
"""
