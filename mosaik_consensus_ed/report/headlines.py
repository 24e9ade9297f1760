"""A run in words and few numbers, for the page and for the terminal."""

import pandas as pd

from ..model.errors import MESSAGE_WIDTH
from ..model.wording import as_typed
from ..results.reader import Folder
from ..results.record import OFF_PLAN, status_in_brief


def figure_text(value: float | None, digits: int = 6) -> str:
    if value is None or pd.isna(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 10**digits else f"{value + 0.0:,.{digits}g}"


def headlines(folder: Folder) -> dict[str, str]:
    totals, settings = folder.summary["totals"], folder.summary["settings"]
    count, stepped = max(totals["intervals"], 1), settings.get("coupling") == "stepped"
    noun = "step" if stepped else "interval"
    lines = {
        f"Settled {noun}s": f"{totals['settled']:,} of {folder.summary['intervals_planned']:,}"
    }
    if totals["settled"] and (stepped or count == 1):
        last = folder.steps[folder.steps.status == "settled"].iloc[-1]
        when = f", last settled {noun}" * stepped
        lines[f"Cost per hour{when}"] = figure_text(last.cost_per_h, 8)
        lines[f"Demand{when}"] = f"{figure_text(last.demand_mw)} MW"
        lines[f"Losses{when}"] = f"{figure_text(last.losses_mw, 5)} MW"
    elif counted := totals["settled"] + totals["statuses"].get(OFF_PLAN, 0):
        kinds = "settled" if counted == totals["settled"] else f"settled and {OFF_PLAN}"
        which = f", {kinds} intervals" * (counted < count)
        lines[f"Cost{which}"] = figure_text(totals["cost"], 8)
        lines[f"Demand{which}"] = f"{figure_text(totals['demand_mwh'])} MWh"
        lines[f"Losses{which}"] = f"{figure_text(totals['losses_mwh'], 5)} MWh"
    if count == 1 and totals["statuses"].get("unconverged"):
        last = folder.steps.iloc[-1]
        lines["Cost per hour, unconverged"] = figure_text(last.cost_per_h, 8)
    if totals["gap_percent"] is not None:
        sample = f", over {totals['gap_intervals']} {noun}s" * (
            totals["gap_intervals"] < totals["settled"]
        )
        solver = folder.summary.get("reference_solver", settings["reference"])
        lines[f"Gap to {solver}{sample}"] = f"{round(totals['gap_percent'], 4) + 0.0:+.4f}%"
    if totals["worst_mismatch_mw"] is not None and not stepped:
        lines["Worst mismatch"] = f"{figure_text(round(totals['worst_mismatch_mw'], 9), 2)} MW"
    if totals["max_model_mismatch_mva"] is not None:
        learned_mva = folder.steps.learned_mismatch_mva.dropna().iloc[-1]
        lines["Model against meters, at worst"] = (
            f"{figure_text(totals['max_model_mismatch_mva'], 3)} MVA"
        )
        lines["The same as learned, at last"] = f"{figure_text(learned_mva, 2)} MVA"
    if totals["max_off_plan_mw"] is not None:
        lines["Outputs off the plan, at worst"] = f"{figure_text(totals['max_off_plan_mw'], 3)} MW"
    if totals["congestion_cost"] is not None:
        lines["Cost of congestion"] = figure_text(round(totals["congestion_cost"], 4))
    if totals["overloaded_intervals"]:
        lines[f"{noun.capitalize()}s with an overload"] = f"{totals['overloaded_intervals']:,}"
    if totals["reactive_saving"] is not None:
        lines["Saved by reactive power"] = figure_text(round(totals["reactive_saving"], 4))
    if totals["storage_saving"] is not None:
        known = totals["storage_saving_intervals"]
        which = f", in {known} of the {noun}s" * (known < count)
        lines[f"Saved by storage{which}"] = figure_text(round(totals["storage_saving"], 4))
    if totals["curtailed_mwh"] is not None:
        lines["Curtailed"] = f"{figure_text(round(totals['curtailed_mwh'], 6), 5)} MWh"
    if totals["max_vm_pu"] is not None:
        lines["Voltages"] = f"{totals['min_vm_pu']:.4f} to {totals['max_vm_pu']:.4f} p.u."
    if totals["out_of_band_intervals"]:
        lines[f"{noun.capitalize()}s with a voltage out of band"] = (
            f"{totals['out_of_band_intervals']:,}"
        )
    lines[f"Power flows per {noun}"] = figure_text(totals["power_flows"] / count, 3)
    if totals["rounds"]:
        lines[f"Rounds per {noun}"] = figure_text(totals["rounds"] / count, 3)
        lines["Messages"] = f"{totals['messages']:,}"
        lines["Numbers sent"] = f"{totals['numbers_sent']:,}"
    if totals["rounds"] and totals["bytes_sent"] is not None:
        lines["Bytes sent"] = f"{totals['bytes_sent']:,}"
        if totals["algorithm_bytes"] is not None:
            lines["Of these, the method's own"] = f"{totals['algorithm_bytes']:,}"
        lines["Largest message"] = f"{totals['max_message_bytes']:,} bytes"
    if totals["max_settling_time_s"] is not None:
        pace = f"{figure_text(1e3 * settings['round_time_s'])} ms a round"
        lines[f"Longest settling time, at {pace}"] = (
            f"{figure_text(totals['max_settling_time_s'], 3)} s"
        )
    if totals["messages_dropped"]:
        lines["Malformed messages dropped"] = f"{totals['messages_dropped']:,}"
    return lines


def problems(folder: Folder, most: int) -> list[str]:
    """What a reader must know before using the numbers."""
    rows = folder.unsettled()
    rows = rows[~rows.status.isin(["diverged", "failed"])]
    word = rows.status + rows.detail.where(rows.status == "degraded", "").fillna("")
    spells = list(rows.groupby(((word != word.shift()) | (rows.index.diff() != 1)).cumsum()))
    texts = []
    for _, spell in spells[:most]:
        first = spell.iloc[0]
        detail = f": {first.detail}" if isinstance(first.detail, str) else ""
        more = f" So are the next {len(spell) - 1:,}." * (len(spell) > 1)
        texts.append(f"{first.time} is {status_in_brief(first.status)}{detail}.{more}")
    if later := sum(len(spell) for _, spell in spells[most:]):
        texts.append(f"{later:,} more did not settle. See the status column of steps.csv.")
    if not folder.summary["complete"]:
        texts.append(f"This run is incomplete. {folder.summary.get('failure', '')}".strip())
    return texts


def problems_in_brief(folder: Folder) -> str:
    """One message, with as many of the first three problems as fit. Empty if there is none."""
    for most in (3, 2, 1):
        text = " ".join(problems(folder, most))
        if len(text) <= MESSAGE_WIDTH:
            break
    return text


def overload_note(folder: Folder) -> str:
    """For overloads that no status names."""
    rows = folder.steps[folder.steps.overloaded.notna() & (folder.steps.status == "settled")]
    if rows.empty:
        return ""
    worst = rows.loc[rows.max_loading_percent.idxmax()]
    return (
        f"Branches are overloaded, worst {worst.overloaded.split()[0]} at {worst.time}, when the "
        f"highest loading is {worst.max_loading_percent:.1f}%. With the method optimal, "
        f"{as_typed('line_limits', True)} keeps them within their ratings."
    )
