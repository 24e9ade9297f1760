"""The dispatch problem, stated once for every method that solves it.

The problem is made of *parts*, each in a file of its own. A part adds its constraints to a
`Statement`, and checks a result against them. The constraints are plain data, in the few *shapes*
of `shapes.py`. A shape is a kind of constraint, such as a bound on a current. A solver knows only
the shapes and not the parts, so a new part of a known shape changes no solver.

    Part          What it states
    balance       Power is balanced at each node: by the AC or the DC equations, or in one sum
    units         Each unit has a cost, and a range of active power in each interval
    reactive      Reactive power and voltage setpoints may be chosen within their ranges
    capability    A unit's apparent power and its capability curve tie its Q to its P
    lines         A branch's current or apparent power is within its rating
    angles        The angle across a branch is within its limits
    voltages      A bus's voltage is within its band
    storage       A store's energy follows from its output, and is within its capacity
    ramps         A unit's output changes by no more than its ramp allows
    emissions     A tonne of CO2 has a price, and all units together keep a limit on the tonnes
    reserve       The running units together keep room to give more at once
    commitment    A unit that starts pays for it, and stays on or off for a least time
    nonconvex     Valve points ripple a unit's cost, and it runs in no prohibited zone

`part.py` says what a part provides, and `parts.py` lists them. `penalties.py` ranks the constraints
for the case that not all can be kept.

A *node* is a bus, several buses that closed switches join, or an inner point of a device.
"""
