"""The AC power flow: four solvers behind one interface, their starts, and one fallback.

A *start* is the voltages from which a solver begins to iterate. A solution is *collapsed* if no
grid could run at it: a voltage is very low, or the angle across a branch is past 90°. Otherwise it
is *sound*. Every solver gives a sound solution or none. `solver.py` has that interface, and the
fallback `first_solution`, which tries solvers and starts in order.

Which solver is used when:

- pandapower's `runpp` (`runpp.py`) knows every element of a net, but is slow. It solves the first
  power flow of a study and of the controller's stand-in, the first after each switching, and any
  at which the next two solvers fail. It solves all power flows of `GridSimulator`, and all of a
  net with more than fixed admittances, powers and voltage setpoints.
- The chord method (`chord.py`) is the fastest. It solves the power flows in between, in which only
  powers and voltage setpoints have changed.
- lightsim2grid (`lightsim.py`) steps in where the chord method fails, before `runpp` does. It is
  used only in a study with `grid_simulator="fast"`.
- Our own Newton method (`newton.py`) needs no net, only a `Grid`, and shortens its steps. It solves
  the grid as the controller has learned it, and the power flows of the central reference. It also
  finds starts for `runpp`, and setpoints for the units after a divergence.

Two classes put the solvers in order. `PatientFlow` (`patient.py`) tries `runpp` from one start
after another. `RepeatedFlow` (`repeated.py`) tries the chord method, then lightsim2grid, and then
leaves the power flow to pandapower.

`equations.py` has the equations and their Jacobian. `starts.py` makes voltages to start from.
`setpoints.py` finds other setpoints for the units, for when no start helps.

The *controller* is all that can change a setpoint, and its *stand-in* is its own copy of the grid,
on which it tries setpoints first. The central *reference* is the dispatch that a method's cost is
compared with.
"""
