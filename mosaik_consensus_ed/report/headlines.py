"""A run in words and a few numbers, for the top of the report and for the terminal.

The *headlines* are labelled figures, such as the cost. A figure here is a number, and not a plot.
The *problems* are sentences on what did not settle. An interval is *settled* if the agents agreed
and the grid balanced at their setpoints. A *stepped* run has one power flow in each interval, and
its intervals are called steps.

The *gap* is the cost above that of a central solver, the *reference*. In one *round*, each agent
sends one message to each neighbour. A *part* is an ingredient of the dispatch problem, such as
emissions, which may add figures of its own.
"""

import pandas as pd

from ..model.errors import MESSAGE_WIDTH
from ..model.wording import as_typed
from ..problem.parts import RATES_OF_PARTS, STEP_COLUMNS_OF_PARTS
from ..results.reader import ResultFolder
from ..results.record import OFF_PLAN, status_in_brief
from ..results.totals import Totals
from .conditions import is_dispatched, is_in_order, is_penalty, is_short

# A price is rounded to this many decimals, so that a solver's residue reads as 0.
_PRICE_DECIMALS = 5

Lines = dict[str, str]
"""Figures as text, by their labels, in the order in which they are shown."""


def figure_text(value: float | None, digits: int = 6) -> str:
    """Write a number with so many significant digits, or a dash if it is missing.

    A number with more digits before its point is written whole, and not with an exponent.
    """
    if value is None or pd.isna(value):
        return "–"
    if abs(value) >= 10**digits:
        return f"{value:,.0f}"
    return f"{_without_minus_zero(value):,.{digits}g}"


def _without_minus_zero(value: float) -> float:
    """Turn -0.0, which rounding leaves of a tiny negative number, into 0.0."""
    return value + 0.0


def headlines(folder: ResultFolder) -> Lines:
    """Return a run's headline figures. Those that the run does not have are left out."""
    run = _Headlines(folder)
    return {
        **run.settled_intervals(),
        **run.cost_and_energy(),
        **run.unserved(),
        **run.accuracy(),
        **run.dual_bound(),
        **run.limits_and_savings(),
        **run.effort(),
    }


class _Headlines:
    """Words a run's headline figures. Each public method returns one group of lines."""

    def __init__(self, folder: ResultFolder) -> None:
        self._folder = folder
        self._steps = folder.steps
        self._settings = folder.summary["settings"]
        self._totals: Totals = folder.summary["totals"]
        self._interval_count = max(self._totals["intervals"], 1)  # never 0, as it is a divisor
        self._noun = "step" if folder.is_stepped else "interval"

    def settled_intervals(self) -> Lines:
        planned = self._folder.summary["intervals_planned"]
        if not is_dispatched(self._folder):
            label = f"{self._noun.capitalize()}s within limits"
            return {label: f"{is_in_order(self._folder).sum():,} of {planned:,}"}
        return {f"Settled {self._noun}s": f"{self._totals['settled']:,} of {planned:,}"}

    def cost_and_energy(self) -> Lines:
        """Give cost, demand and losses: of one state of the grid, or summed over a series."""
        is_single = self._interval_count == 1
        if not is_dispatched(self._folder):
            return self._sums_without_dispatch()
        if self._totals["settled"] and (self._folder.is_stepped or is_single):
            lines = self._last_settled_state()
        else:
            lines = self._sums_over_time()
        if is_single and self._totals["statuses"].get("unconverged"):
            lines["Cost per hour, unconverged"] = figure_text(self._steps.iloc[-1].cost_per_h, 8)
        return lines

    def _last_settled_state(self) -> Lines:
        """Give the cost per hour and the powers of the last interval that settled."""
        last = self._steps[self._steps.status == "settled"].iloc[-1]
        scope = f", last settled {self._noun}" if self._folder.is_stepped else ""
        lines = {
            f"Cost per hour{scope}": figure_text(last.cost_per_h, 8),
            f"Demand{scope}": f"{figure_text(last.demand_mw)} MW",
            f"Losses{scope}": f"{figure_text(last.losses_mw, 5)} MW",
        }
        has_penalty = is_penalty(self._steps)[last.name]
        for column in STEP_COLUMNS_OF_PARTS:
            value = last[column.name]
            if pd.isna(value):
                continue
            if column.total:
                text = f"{figure_text(value)} {column.measure}"
            elif has_penalty:
                text = "a solver's penalty"
            else:
                text = f"{figure_text(round(value, _PRICE_DECIMALS))} {column.measure}"
            lines[f"{column.title}{scope}"] = text
        return lines

    def _sums_over_time(self) -> Lines:
        """Give the total cost and energies, and say so if they leave out some intervals."""
        totals = self._totals
        off_plan_count = totals["statuses"].get(OFF_PLAN, 0)
        counted = totals["settled"] + off_plan_count
        if not counted:
            return {}
        scope = ""
        if counted < self._interval_count:
            statuses = f"settled and {OFF_PLAN}" if off_plan_count else "settled"
            scope = f", {statuses} intervals"
        lines = {
            f"Cost{scope}": figure_text(totals["cost"], 8),
            f"Demand{scope}": f"{figure_text(totals['demand_mwh'])} MWh",
            f"Losses{scope}": f"{figure_text(totals['losses_mwh'], 5)} MWh",
        }
        for rate in RATES_OF_PARTS:
            total = self._folder.summary["totals"][rate.total]
            if total is not None:
                lines[f"{rate.title}{scope}"] = f"{figure_text(total)} {rate.total_measure}".strip()
        return lines

    def _sums_without_dispatch(self) -> Lines:
        """Give the cost and energies of all intervals, since none was meant to keep the limits."""
        scope = self._scope_of_all()
        columns = [
            ("Cost", "cost_per_h", "", 8),
            ("Demand", "demand_mw", "MWh", 6),
            ("Losses", "losses_mw", "MWh", 5),
            *((rate.title, rate.name, rate.total_measure, 6) for rate in RATES_OF_PARTS),
        ]
        lines = {}
        for title, column, measure, digits in columns:
            if self._steps[column].notna().any():
                total = figure_text(self._integral(column), digits)
                lines[f"{title}{scope}"] = f"{total} {measure}".strip()
        return lines

    def _integral(self, column: str) -> float:
        """Sum a column of steps.csv over the time of all intervals that have it."""
        return (self._steps[column] * self._folder.hours).sum()

    def _scope_of_all(self) -> str:
        """Return the end of a label, for a sum that takes in intervals that did not settle."""
        if self._totals["settled"] == self._interval_count:
            return ""
        known_count = self._steps.demand_mw.count()
        if known_count < self._interval_count:
            return f", in the {known_count:,} {self._noun}s with results"
        return f", all {self._noun}s"

    def unserved(self) -> Lines:
        """Say how much demand was not served, if any was not, or if the run could shed load.

        Intervals count whatever their status, since one with a dark island has not settled.
        """
        short_count = is_short(self._steps).sum()
        could_shed = self._settings.get("value_of_lost_load") is not None
        if self._steps.unserved_mw.isna().all() or not (short_count or could_shed):
            return {}
        if not short_count:
            return {"Unserved": "0 MWh"}
        peak = f"{figure_text(self._steps.unserved_mw.max(), 5)} MW"
        if self._interval_count == 1:
            return {"Unserved": peak}
        scope = self._scope_of_all()
        return {
            f"Unserved{scope}": f"{figure_text(self._integral('unserved_mw'), 5)} MWh",
            "Unserved, at worst": peak,
            f"{self._noun.capitalize()}s with unserved demand": f"{short_count:,}",
        }

    def dual_bound(self) -> Lines:
        """Give the first plan's cost beside its bound, and the widest such gap of any plan."""
        plans = self._steps.dropna(subset="dual_bound")
        if plans.empty:
            return {}
        first = plans.iloc[0]
        figures = f"{figure_text(first.planned_cost, 8)} and {figure_text(first.dual_bound, 8)}"
        widest = figure_text(self._totals["max_duality_gap_percent"], 3)
        return {
            "First schedule's cost and dual bound": figures,
            "Cost above the dual bound, at worst": f"{widest}%",
        }

    def accuracy(self) -> Lines:
        """Say how far the run was from the optimum, from balance, from its model and its plan."""
        totals = self._totals
        lines = {}
        if totals["gap_percent"] is not None:
            solver = self._folder.summary.get("reference_solver", self._settings["reference"])
            label = f"Gap to {solver}"
            if totals["gap_intervals"] < totals["settled"]:
                label += f", over {totals['gap_intervals']} {self._noun}s"
            gap_percent = _without_minus_zero(round(totals["gap_percent"], 4))
            lines[label] = f"{gap_percent:+.4f}%"
        if totals["worst_mismatch_mw"] is not None and not self._folder.is_stepped:
            mismatch_mw = round(totals["worst_mismatch_mw"], 9)
            lines["Worst mismatch"] = f"{figure_text(mismatch_mw, 2)} MW"
        if totals["max_model_mismatch_mva"] is not None:
            given_mva = totals["max_model_mismatch_mva"]
            learned_mva = self._steps.learned_mismatch_mva.dropna().iloc[-1]
            lines["Model against meters, at worst"] = f"{figure_text(given_mva, 3)} MVA"
            lines["The same as learned, at last"] = f"{figure_text(learned_mva, 2)} MVA"
        if totals["max_off_plan_mw"] is not None:
            off_plan_mw = totals["max_off_plan_mw"]
            lines["Outputs off the plan, at worst"] = f"{figure_text(off_plan_mw, 3)} MW"
        return lines

    def limits_and_savings(self) -> Lines:
        """Say which limits were broken, what they cost, and what flexibility saved."""
        totals = self._totals
        plural = f"{self._noun.capitalize()}s"
        lines = {}
        if totals["congestion_cost"] is not None:
            lines["Cost of congestion"] = figure_text(round(totals["congestion_cost"], 4))
        if totals["overloaded_intervals"]:
            lines[f"{plural} with an overload"] = f"{totals['overloaded_intervals']:,}"
        if missed_count := self._steps.missed_targets.count():
            lines[f"{plural} with a store below its target"] = f"{missed_count:,}"
        if penalty_count := is_penalty(self._steps).sum():
            lines[f"{plural} with a penalty for a price"] = f"{penalty_count:,}"
        if totals["reactive_saving"] is not None:
            lines["Saved by reactive power"] = figure_text(round(totals["reactive_saving"], 4))
        if totals["storage_saving"] is not None:
            label = "Saved by storage"
            if totals["storage_saving_intervals"] < self._interval_count:
                label += f", in {totals['storage_saving_intervals']} of the {self._noun}s"
            lines[label] = figure_text(round(totals["storage_saving"], 4))
        if totals["curtailed_mwh"] is not None:
            lines["Curtailed"] = f"{figure_text(round(totals['curtailed_mwh'], 6), 5)} MWh"
        if totals["max_vm_pu"] is not None:
            lines["Voltages"] = f"{totals['min_vm_pu']:.4f} to {totals['max_vm_pu']:.4f} p.u."
        if totals["out_of_band_intervals"]:
            lines[f"{plural} with a voltage out of band"] = f"{totals['out_of_band_intervals']:,}"
        return lines

    def effort(self) -> Lines:
        """Say how many power flows, rounds, messages and bytes the run took."""
        totals = self._totals
        mean_power_flows = totals["power_flows"] / self._interval_count
        lines = {f"Power flows per {self._noun}": figure_text(mean_power_flows, 3)}
        if totals["rounds"]:  # a central method has none
            mean_rounds = totals["rounds"] / self._interval_count
            lines[f"Rounds per {self._noun}"] = figure_text(mean_rounds, 3)
            lines["Messages"] = f"{totals['messages']:,}"
            lines["Numbers sent"] = f"{totals['numbers_sent']:,}"
            if totals["bytes_sent"] is not None:
                lines["Bytes sent"] = f"{totals['bytes_sent']:,}"
                if totals["algorithm_bytes"] is not None:
                    lines["Of these, the method's own"] = f"{totals['algorithm_bytes']:,}"
                lines["Largest message"] = f"{totals['max_message_bytes']:,} bytes"
        if totals["max_settling_time_s"] is not None:
            round_time_ms = 1e3 * self._settings["round_time_s"]
            label = f"Longest settling time, at {figure_text(round_time_ms)} ms a round"
            lines[label] = f"{figure_text(totals['max_settling_time_s'], 3)} s"
        if totals["messages_dropped"]:
            lines["Malformed messages dropped"] = f"{totals['messages_dropped']:,}"
        return lines


def problems(folder: ResultFolder, most: int) -> list[str]:
    """Return sentences on what a reader must know before using a run's numbers.

    The first `most` spells of intervals that did not settle are described, and the others counted.
    """
    spells = _unsettled_spells(folder)
    texts = [_spell_text(spell) for spell in spells[:most]]
    if undescribed_count := sum(len(spell) for spell in spells[most:]):
        fault = "did not settle" if is_dispatched(folder) else "were not within limits"
        texts.append(f"{undescribed_count:,} more {fault}. See the status column of steps.csv.")
    if not folder.summary["complete"]:
        texts.append(f"This run is incomplete. {folder.summary.get('failure', '')}".strip())
    return texts


def _unsettled_spells(folder: ResultFolder) -> list[pd.DataFrame]:
    """Split the intervals that did not settle into spells: successive ones with one problem."""
    rows = folder.unsettled()
    # These two statuses end a run, and the summary's `failure` already tells of that.
    rows = rows[~rows.status.isin(["diverged", "failed"])]
    # Only its detail says which fault a "degraded" interval has.
    fault = rows.detail.where(rows.status == "degraded", "").fillna("")
    problem = rows.status + fault
    begins_spell = (problem != problem.shift()) | (rows.index.diff() != 1)
    return [spell for _, spell in rows.groupby(begins_spell.cumsum())]


def _spell_text(spell: pd.DataFrame) -> str:
    """Describe a spell's first interval, and say how many like it follow."""
    first = spell.iloc[0]
    text = f"{first.time} is {status_in_brief(first.status)}"
    if isinstance(first.detail, str):
        text += f": {first.detail}"
    text += "."
    if len(spell) > 1:
        text += f" So are the next {len(spell) - 1:,}."
    return text


def problems_in_brief(folder: ResultFolder) -> str:
    """Return one message with as many of a run's first three problems as fit, or an empty text."""
    for most in (3, 2, 1):
        text = " ".join(problems(folder, most))
        if len(text) <= MESSAGE_WIDTH:
            break
    return text


def penalty_note(folder: ResultFolder) -> str:
    """Return a note on the intervals whose prices hold a solver's penalty, or an empty text."""
    penalty_count = is_penalty(folder.steps).sum()
    if not penalty_count:
        return ""
    return (
        f"In {penalty_count:,} of {len(folder.steps):,} intervals, the prices hold a solver's "
        "penalty for a limit or a target that could not be kept, then or later in the plan. They "
        "are no costs, so the figures and maps leave them out. steps.csv and prices.csv have them."
    )


def shedding_note(folder: ResultFolder) -> str:
    """Return a note that the cost includes lost load, or an empty text if it does not."""
    value_per_mwh = folder.summary["settings"].get("value_of_lost_load")
    if value_per_mwh is None or not is_short(folder.steps).any():
        return ""
    return f"The cost includes the load that is shed, at {figure_text(value_per_mwh)} per MWh."


def overload_note(folder: ResultFolder) -> str:
    """Return a note on the worst overload in an interval that settled, or an empty text.

    Without the setting `line_limits`, no interval's status tells of an overload.
    """
    steps = folder.steps
    rows = steps[steps.overloaded.notna() & (steps.status == "settled")]
    if rows.empty:
        return ""
    worst = rows.loc[rows.max_loading_percent.idxmax()]
    worst_branch = worst.overloaded.split()[0]
    return (
        f"Branches are overloaded, worst {worst_branch} at {worst.time}, when the "
        f"highest loading is {worst.max_loading_percent:.1f}%. With the method optimal, "
        f"{as_typed('line_limits', True)} keeps them within their ratings."
    )
