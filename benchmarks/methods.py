"""The two distributed methods side by side, from cold."""

from tests.grids import case

from .common import show, timed_run

GRIDS = ("case6ww", "case14", "case30", "case57", "case118", "case300")


def main(profile):
    rows = []
    for grid in GRIDS:
        net = case(grid)
        least_cost = timed_run(grid=net, method="opf")[0].steps.cost_per_h[0]
        for method in ("paper", "optimal"):
            step = timed_run(grid=net, method=method)[0].steps.iloc[0]
            bad = (
                timed_run(grid=net, link_loss=0.3, link_delay=3)[0].steps.rounds[0]
                if method == "optimal"
                else None
            )
            rows.append(
                {
                    "grid": grid,
                    "method": method,
                    "status": step.status,
                    "gap to opf %": 100 * (step.cost_per_h / least_cost - 1),
                    "rounds": step.rounds,
                    "numbers sent": step.numbers_sent,
                    "per message": step.numbers_sent / step.messages,
                    "power flows": step.power_flows,
                    "rounds on bad links, ×": bad and bad / step.rounds,
                }
            )
    show("One interval from cold (bad links: loss 0.3, delay 3)", rows)
