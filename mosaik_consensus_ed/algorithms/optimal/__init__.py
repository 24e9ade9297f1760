"""The method `optimal`: a primal-dual interior-point method for the AC optimal power flow.

**The problem.** Bus i has an angle θ and a log voltage u. A *variable* k is anything else whose
value x is chosen: a segment of a unit's cost, reactive power, a store's level, or an *elastic*
variable, which stands for power that no unit can give.

    minimise    Σₖ (cₖ·xₖ + ½·qₖ·xₖ²) + Σⱼ ρⱼ·eⱼ
    such that   hᵢ = Sᵢ(θ, u) − fᵢ − Σₖ aₖ·xₖ = 0     balance of P and of Q     multipliers λᵢ
                gⱼ(θ, u, x) + sⱼ − eⱼ = 0              each *bound* j            zⱼ
                Σₖ tₖ·xₖ + d = 0                       each *row*                ν
                s ≥ 0, e ≥ 0

S is what a bus sends into its branches and its shunt, f its fixed injection, and a the P and Q that
a variable gives. A bound has a slack variable s, which has nothing to do with a slack bus, and an
excess e that costs ρ. If it is hard, e = 0. The bounds and the rows are those of
`problem/shapes.py`. Each agent finds its own in its *local view*, which is what it knows of its own
bus, units and branches.

**The Lagrangian**, with a barrier μ:

    L = cost + Σ λ·h + Σ z·(g + s − e) − Σ ν·(Σ t·x + d) − μ·Σ (ln s + ln e)

**The KKT conditions** are the constraints, ∇L = 0 in θ, u and x, and s·z = μ = e·w, where w = ρ − z
is the excess's dual.

**The Newton step.** An agent first eliminates what is its own. For a bound, with
D = 1 / (s/z + e/w):

    (1)  z + Δz = ẑ + D·∇g·Δ,  where ẑ = z + D·(g + μ·(1/z − 1/w))
    (2)  Δs = μ/z − s·(1 + Δz/z),  Δe = μ/w − e·(1 − Δz/w)

For a variable, with the reduced cost r = c + q·x − a·λ − t·ν and sums over its two bounds:

    (3)  Δx = (b + a·Δλ + t·Δν) / H,  where H = q + Σ D and b = −r − Σ ẑ·∇g

What is left is the reduced KKT system, in v = (θ, u) and λ. It has the grid's pattern:

    (4)  [ W    Jᵀ        ] [ Δv ]   [ −Jᵀ·λ − Σ ẑ·∇g ]     W = ∇²(λ·S + z·g) + Σ D·∇g·∇gᵀ
         [ J   −Σ a·aᵀ/H  ] [ Δλ ] = [ −h + Σ a·b/H   ]     J = ∇S

A row's ν adds an equation like λ's, with t for a. A *temporal row* ties one unit's outputs in
successive intervals, and is one agent's own. A *system row* limits a sum over all units. For such a
row, each agent has its own units' terms and the same ν, and the coordinator has the limit.

The agents elect a spanning tree, and one end of each branch *owns* that branch. Each bus adds the
terms of its own variables, shunt and voltage band, and of the branches that it owns, to its
*front*, its part of this system. The right-hand side is linear in μ, so one elimination along the
tree gives the *affine* direction (μ = 0) and the *centring* one (for each unit of μ).

**The update.** The coordinator, which is the root of the tree, chooses μ and a primal and a dual
step length, which keep s, e, z and w positive:

    (5)  (v, x, s, e) += α_primal·Δ,  (λ, ν, z) += α_dual·Δ,  with Δ = Δ_affine + μ·Δ_centring

**The files**, in the order in which to read them:

    agent          What every agent does in each round
    messages       What goes up and down the tree
    state, layers  What an agent remembers, and where that lies
    readings       How it takes the meters' values, and sets its units to a solution
    coordinator    When to start, restart and stop
    step_length    The choice of μ and α in (5)
    newton         A bus's own terms in (4), and the update (5)
    bounds         Equations (1) and (2)
    band           The bounds on a bus's voltage
    listing        The variables of an interval, and `forecasts` their figures in the local view
    variables      Equation (3)
    branches       The AC equations, and `branch_bounds` the bounds on a branch
    unit_bounds    The bounds that tie a unit's Q to its P
    losses         Kron's formula in place of a grid
    horizon        From one interval's plan to the next, and `directions` for stores
    course         What holds a unit to the last plan, until the next is made
    reporting      The whole plan, for the commitment of units
"""
