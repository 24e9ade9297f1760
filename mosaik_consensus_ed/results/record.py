"""The files and columns of a result folder.

An interval's `Record` has its status and figures, and is written into these files. A *part* is one
piece of the dispatch problem, such as line limits or emissions. It may add columns of its own.
"""

from typing import Any

from ..model.errors import listing
from ..model.record import Record as Record
from ..problem.parts import STEP_COLUMNS_OF_PARTS

# Goes into summary.json. A folder with a higher number is refused, as being from a later release.
FORMAT_VERSION = 1
# The status of an interval whose dispatch settled, but whose real grid departed from that plan.
OFF_PLAN = "off-plan"

# The columns of steps.csv in release 0.1.0, which every folder has.
FIRST_STEP_COLUMNS = (
    "time",
    "status",
    "demand_mw",
    "generation_mw",
    "losses_mw",
    "mismatch_mw",
    "cost_per_h",
    "price",
    "rounds",
    "power_flows",
    "messages",
    "numbers_sent",
    "min_price",
    "max_price",
    "max_loading_percent",
    "overloaded",
    "reference_cost_per_h",
    "congestion_cost_per_h",
    "extra_cost_per_h",
    "detail",
)
_TRAFFIC_COLUMNS = ("bytes_sent", "max_message_bytes", "settling_time_s", "messages_dropped")
# A new column goes to the end, so that the others keep their places.
_PLACED_COLUMNS = (
    *FIRST_STEP_COLUMNS,
    *_TRAFFIC_COLUMNS,
    "min_vm_pu",
    "max_vm_pu",
    "out_of_band",
    "curtailed_mw",
    "reactive_saving_per_h",
    "storage_saving_per_h",
    "off_plan_mw",
    "model_mismatch_mva",
    "learned_mismatch_mva",
    "solver_ending",
    "at_angle_limit",
    "at_capability",
    "algorithm_messages",
    "algorithm_bytes",
    "voltage_margin_pu",
    "unknown_flows",
    "co2_t_per_h",
    "co2_shadow_price",
    "unserved_mw",
    "price_is_penalty",
    "missed_mwh",
    "missed_targets",
    "price_error",
    "reserve_price",
    "start_cost_per_h",
    "planned_cost",
    "dual_bound",
)
STEP_COLUMNS = (
    *_PLACED_COLUMNS,
    *(column.name for column in STEP_COLUMNS_OF_PARTS if column.name not in _PLACED_COLUMNS),
)
# The columns of steps.csv that tell what an interval's dispatch took, and not what it found.
EFFORT = (
    "rounds",
    "power_flows",
    "messages",
    "numbers_sent",
    *_TRAFFIC_COLUMNS,
    "algorithm_messages",
    "algorithm_bytes",
)
FIELD_OF_DISPATCH_COLUMN = {
    "p_mw": "p_mw",
    "q_mvar": "q_mvar",
    "vm_pu": "unit_vm_pu",
    "energy_mwh": "energy_mwh",
    "cost_per_h": "unit_cost_per_h",
    "curtailed_mw": "unit_curtailed_mw",
    "co2_t_per_h": "unit_co2_t_per_h",
    "is_on": "is_on",
    "is_start": "is_start",
}
"""For each column of numbers in dispatch.csv, the field of a `Record` that fills it."""
DISPATCH_COLUMNS = ("time", "unit", *FIELD_OF_DISPATCH_COLUMN)
# The columns of units.csv in release 0.1.0, which every folder has.
FIRST_UNIT_COLUMNS = ("unit", "name", "bus", "min_p_mw", "max_p_mw")
UNIT_COLUMNS = (*FIRST_UNIT_COLUMNS, "kind")
# The files with a varying number of rows for each interval. Each has a time column before these.
LIST_COLUMNS = {
    "branches": ("branch", "loading_percent", "limit_percent"),
    "exchanges": ("power_flow", "rounds", "mismatch_mw", "cost_per_h"),
    "events": ("event",),
    "convergence": ("rounds", "bytes_sent", "mismatch_mw", "cost_per_h", "algorithm_bytes"),
    "trace": ("round", "agent"),  # and those that are traced
    "states": ("element", "column", "value"),
    "optimum": ("agent", "price", "p_mw"),
}
# The files that a folder may lack.
OPTIONAL_TABLES = ("estimates", "convergence", "voltages", "trace", "optimum", "states")
NET_FILE = "net.json"
LOADS_FILE = "loads.npz"
# A message names this many of the elements that are past a limit.
_NAMED_ELEMENTS = 2


def status_in_brief(status: str) -> str:
    """Shorten a status for a message, to only the worst of the elements that are past each limit.

    A status is a row of words, each followed by its elements: `overloaded line:3 line:5 …`.
    """
    by_limit: list[list[str]] = []
    for word in status.split():
        is_element = ":" in word
        if is_element and by_limit:
            by_limit[-1].append(word)
        else:
            by_limit.append([word])
    texts = [f"{word} {listing(elements, _NAMED_ELEMENTS)}" for word, *elements in by_limit]
    return ", ".join(text.strip() for text in texts)


def note_ending(step: dict[str, Any], whose: str, ending: str) -> None:
    """Note in a row of steps.csv that a solver stopped short of its accuracy.

    `whose` is "method" or "reference". `ending` is the solver's own word for how it stopped, and is
    empty if there is nothing to note.
    """
    if ending:
        step["solver_ending"] = f"{step.get('solver_ending', '')} {whose}: {ending}".strip()
