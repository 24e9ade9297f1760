"""The distributed methods side by side, from cold."""

import itertools

from tests.helpers.grids import case

from .common import show, timed_run
from .links import first_interval

GRIDS = ("case6ww", "case14", "case30", "case57", "case118", "case300")


def main(_):
    rows = []
    for grid in GRIDS:
        net = case(grid)
        least_cost = timed_run(grid=net, method="ipopt")[0].steps.cost_per_h[0]
        for method in ("paper", "admm", "nodal-consensus", "optimal"):
            step, effort = first_interval(grid=net, method=method)
            bad = None
            if method in ("nodal-consensus", "optimal"):
                on_bad_links, _ = timed_run(grid=net, method=method, link_loss=0.3, link_delay=3)
                bad = on_bad_links.steps.rounds[0]
            rows.append(
                {
                    "grid": grid,
                    "method": method,
                    "status": step.status,
                    "gap to ipopt %": 100 * (step.cost_per_h / least_cost - 1),
                    "rounds": step.rounds,
                    "kB sent": step.bytes_sent / 1e3,
                    "mean bytes": step.bytes_sent / step.messages,
                    "largest": step.max_message_bytes,
                    "busiest agent %": effort["busiest agent %"],
                    "power flows": step.power_flows,
                    "rounds on bad links, ×": bad and bad / step.rounds,
                }
            )
    show("One interval from cold (bad links: loss 0.3, delay 3)", rows)


def runtimes(_):
    rows = []
    for grid, method, is_bad in itertools.product(GRIDS[1:3], ("paper", "admm", "optimal"), (0, 1)):
        given = {
            "grid": case(grid),
            "method": method,
            "link_loss": 0.2 * is_bad,
            "link_delay": is_bad,
        }
        (one, one_s), (other, other_s) = (
            timed_run(**given, runtime=r) for r in ("batched", "mango")
        )
        apart_mw = abs(one.dispatch.p_mw - other.dispatch.p_mw).max()
        rows.append(given | {"grid": grid, "MW apart": apart_mw, "times slower": other_s / one_s})
    show("The runtime mango against batched", rows)
