"""A dispatcher of your own. To compare it with the distributed one:

consensus-ed compare --steps 8 --methods optimal examples/own_dispatcher.py:merit_order
"""

from mosaik_consensus_ed import Problem


def merit_order(problem: Problem) -> dict[str, float]:
    """Fill the units in the order of their mean cost at full output."""
    output_mw = {unit.id: unit.min_p_mw for unit in problem.units}
    missing_mw = problem.demand_mw + problem.losses_mw - sum(output_mw.values())
    movable = [unit for unit in problem.units if unit.max_p_mw > max(unit.min_p_mw, 0)]
    for unit in sorted(movable, key=lambda unit: unit.cost(unit.max_p_mw) / unit.max_p_mw):
        more_mw = min(max(missing_mw, 0), unit.max_p_mw - unit.min_p_mw)
        output_mw[unit.id] += more_mw
        missing_mw -= more_mw
    return output_mw
