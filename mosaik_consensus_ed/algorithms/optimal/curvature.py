"""How the coordinator learns the curvature of the losses, and how far a step may go.

The formulas are in the manual's page on this method.
"""

import math

from ...agents.compiled import Record, compiled
from . import sums
from .pricing import is_scarce
from .state import PRICES, UPDATES

# The proximal weight stands for the curvature that no update describes. It is the difference in
# price that moves a bus across its whole range in one step. These are shares of a typical price.
FIRST_WEIGHT = 0.3
LEAST_WEIGHT = 1e-5
BLIND_WEIGHT = 100.0
# Damps a new update, which a step that taught little would otherwise blow up.
DAMPING = 0.2
# Updates that foretold this multiple of the true curvature are forgotten. A new one would be built
# from their error, and make it grow.
MISLEADING = 2.0
# How far one step may move the units, as shares of the power that flows.
FIRST_RADIUS, LEAST_RADIUS = 0.05, 0.01
# Loss factors soar near voltage collapse, so no step should change one by much more than this.
SAFE_FACTOR_CHANGE = 0.1


@compiled
def learn(me: Record, bus: Record) -> bool:
    """Learn from how prices bent over the last step. Returns whether to ask again."""
    told, own, total = me.told[0], me.coordinator[0], sums.sample(me, bus)
    if total.stride <= 0 or total.demand_moved_mw > 0.1 * total.stepped_mw:
        return False
    stepped = total.stepped_mw / told.throughput_mw
    safe = stepped * SAFE_FACTOR_CHANGE / max(total.loss_change, 1e-12)
    own.trust_radius = min(1.0, max(own.trust_radius, 4 * stepped), max(safe, LEAST_RADIUS))
    if is_scarce(me):
        return False  # prices at their cap say nothing of ordinary ones

    # An update u adds ½·(u·step)²/scaling to the cost. The new one makes up what the others missed.
    projections, curvature = sums.vectors(me, bus)[0], total.curvature
    slot, unexplained, known = own.updates_learnt % UPDATES, curvature, 0.0
    for update in range(told.updates):
        unexplained -= projections[update] ** 2 / own.scaling
        known += projections[update] ** 2 / own.scaling * (update != slot)
    fade, weight = 0.5, 0.0
    if known > MISLEADING * curvature > 0:
        fade, weight, unexplained = 0.0, math.sqrt(own.scaling / curvature), curvature
    elif curvature > 0:
        fade = math.sqrt(min(1.0, curvature / known)) if known > 0 else 1.0
        weight = math.sqrt(own.scaling / (max(curvature - known, 0.0) + DAMPING * curvature))
    least = max(own.proximal_weight / 3, LEAST_WEIGHT * own.typical_price)
    own.proximal_weight = min(max(unexplained / total.stride, least), BLIND_WEIGHT * own.top_price)
    for update in range(UPDATES):
        is_kept = update < told.updates and update != slot
        me.projections[update] = projections[update] * fade / own.scaling if is_kept else 0.0
    own.updates_learnt += 1
    told.kind, told.learns, told.updates = PRICES, True, min(own.updates_learnt, UPDATES)
    told.slot, told.fade, told.weight = slot, fade, weight
    told.proximal_weight = own.proximal_weight
    return True
