"""What is kept of one interval, and the columns that it is written in."""

from dataclasses import dataclass, field
from typing import Any

from ..model.arrays import Floats
from ..model.errors import listing

FORMAT_VERSION = 1
OFF_PLAN = "off-plan"
# Those of release 0.1.0, which every folder has.
FIRST_STEP_COLUMNS = (
    *("time", "status", "demand_mw", "generation_mw", "losses_mw", "mismatch_mw", "cost_per_h"),
    *("price", "rounds", "power_flows", "messages", "numbers_sent", "min_price", "max_price"),
    *("max_loading_percent", "overloaded", "reference_cost_per_h", "congestion_cost_per_h"),
    *("extra_cost_per_h", "detail"),
)
_TRAFFIC_COLUMNS = ("bytes_sent", "max_message_bytes", "settling_time_s", "messages_dropped")
STEP_COLUMNS = (
    *FIRST_STEP_COLUMNS,
    *_TRAFFIC_COLUMNS,
    *("min_vm_pu", "max_vm_pu", "out_of_band", "curtailed_mw", "reactive_saving_per_h"),
    *("storage_saving_per_h", "off_plan_mw", "model_mismatch_mva", "learned_mismatch_mva"),
    *("solver_ending", "at_angle_limit", "at_capability"),
    *("algorithm_messages", "algorithm_bytes", "voltage_margin_pu", "unknown_flows"),
)
DISPATCH_COLUMNS = ("time", "unit", "p_mw", "q_mvar", "vm_pu", "energy_mwh")
EFFORT = (
    "rounds",
    "power_flows",
    "messages",
    "numbers_sent",
    *_TRAFFIC_COLUMNS,
    "algorithm_messages",
    "algorithm_bytes",
)
UNIT_COLUMNS = ("unit", "name", "bus", "min_p_mw", "max_p_mw")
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
OPTIONAL_TABLES = ("estimates", "convergence", "voltages", "trace", "optimum", "states")
NET_FILE, LOADS_FILE = "net.json", "loads.npz"


def status_in_brief(status: str) -> str:
    """A status for a message, with only the worst of the elements that are past each limit."""
    by_limit: list[list[str]] = []
    for word in status.split():
        if ":" in word and by_limit:
            by_limit[-1].append(word)
        else:
            by_limit.append([word])
    return ", ".join(f"{word} {listing(past, 2)}".strip() for word, *past in by_limit)


def note_ending(step: dict[str, Any], whose: str, ending: str) -> None:
    """Add a solver's own word for it, if it stopped short of its accuracy."""
    if ending:
        step["solver_ending"] = f"{step.get('solver_ending', '')} {whose}: {ending}".strip()


@dataclass
class Record:
    step: dict[str, str | float]
    """By column of steps.csv. A column that is left out is blank."""
    p_mw: Floats | None = None
    """None unless the dispatch stood still, or the run is stepped."""
    bus_price: Floats | None = None
    estimate_mw: Floats | None = None
    q_mvar: Floats | None = None
    unit_vm_pu: Floats | None = None
    bus_vm_pu: Floats | None = None
    energy_mwh: Floats | None = None
    """At the interval's end."""
    lists: dict[str, Any] = field(default_factory=dict)
    """Rows, or for the trace a DataFrame."""
    believed: "Record | None" = None
    """The controller's own record, if this one has the truth behind its meters."""

    @property
    def has_price(self) -> bool:
        return self.step["status"] not in ("shortfall", "surplus", "ramp-limited")
