"""The method `nodal-consensus`: Newton's method for the AC optimal power flow, with no leader.

**The problem.** Bus i has the *point* zᵢ = (θ, u, λ, ν): its angle, its log voltage, and its prices
of active and reactive power. Unit k gives the output pₖ, and with it the power aₖ·pₖ. With the
prices Λ = λ + jν and the product Λ·S = λ·P + ν·Q, the optimum is the saddle point of

    L = Σₖ Cₖ(pₖ) + Σᵢ Λᵢ·(Sᵢ(θ, u) − fᵢ − Σₖ aₖ·pₖ) + Σ μ·g

S is what a bus sends into its branches and its shunt, f its fixed injection, and g ≤ 0 a limit with
the multiplier μ. ∂L/∂θ = 0 and ∂L/∂u = 0 say that Jᵀ·Λ = 0, where J is the power flow's Jacobian.
So λᵢ is the system's price times the bus's penalty factor, as in equation 13 of Binetti et al.

L is a sum of terms φᵢ(zᵢ) of one bus and terms ψᵢⱼ(zᵢ, zⱼ) of the branches along one link. Each
agent takes its own as quadratic forms about its present point. The agents solve that system by
Gaussian *belief propagation*, and move their points while they do so.

**A step.** A message Mⱼᵢ(zⱼ) is the form that all terms on j's side of the link add up to. Agent i
eliminates the neighbour's point, and adds up what is left. "stat" is the stationary value.

    (1)  mⱼᵢ(zᵢ) = stat over zⱼ of ψᵢⱼ(zᵢ, zⱼ) + Mⱼᵢ(zⱼ)
    (2)  bᵢ = φᵢ + Σⱼ mⱼᵢ                                   the agent's *belief*
    (3)  zᵢ ← zᵢ + α·Δ,  where bᵢ is stationary at zᵢ + Δ
    (4)  Mᵢⱼ = bᵢ − mⱼᵢ

In (3), the units answer the price at the step's end, with a weight w against moving. A limit adds
an augmented Lagrangian with the stiffness ρ, whose slope is the *force* μ̂:

    (5)  pₖ moves towards argmin Cₖ(p) − Λ·aₖ·p + ½·w·(p − pₖ)²
    (6)  μ̂ = max(0, μ + ρ·g),  μ ← μ + β·(μ̂ − μ)

**Loops.** If one side of a link is a tree of buses, its message is exact for the forms. So on a
radial grid these are Newton steps, once word has crossed it. Around a loop, (1) is damped, and an
imbalance only turns all angles alike, as if the frequency were off. So there the angle gets an
*inertia*, which turns that drift into a change of the price.

The curvatures, w, ρ and the inertia only steer the search. Where nothing moves any more, the
gradients alone are left, and they are the conditions of Karush, Kuhn and Tucker. There is no proof
that the agents get there on every grid.

**The files** use only the public interface. In the order in which to read them:

    agent      What an agent does in each step
    state      What it remembers, and what it sends
    scales     The sizes of power and price, which make all constants free of units
    links      Equation (1), and what stands in for a neighbour that is not heard
    branches   The form ψ
    belief     Equations (2) to (4)
    units      Equation (5)
    limits     Equation (6)
    pace       How the agents end a swing or a crawl
    algebra    The solver for four equations
"""
