"""The dispatch's settings. One table serves Python, scenario files and the command line."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from ..inputs.grids.cost_table import CostRow, cost_row, read_cost_table
from ..inputs.tables.text import codec_named, key, plain
from ..model.errors import InputError, suggestion

METHODS = ("optimal", "paper", "admm", "lambda-iteration", "central-optimal", "opf", "ipopt")
# The methods that can heed each of these settings, and what it asks of them.
_FULL = ("optimal", "ipopt", "opf")
_LIMITS = {
    "--line-limits": ((*_FULL, "central-optimal"), "keep line limits"),
    "--voltage-limits": (_FULL, "keep voltage limits"),
    "--reactive": (_FULL, "dispatch reactive power"),
    "--branch-limit power": (_FULL, "limit apparent power"),
    "--horizon": (("optimal", "ipopt"), "look ahead"),
}
_KINDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    list: "a list",
    dict: "a table",
}


def setting(default: Any, kind: type, about: str, **rules: Any) -> Any:
    """`rules` may hold choices, least, above, below and the command line's metavar."""
    return field(default=default, metadata={"kind": kind, "about": about, **rules})


def _checked(spec: Field, value: Any, where: str) -> Any:
    rules, kind = spec.metadata, spec.metadata["kind"]
    what = f"{where}{spec.name} is {value!r}"
    if rules.get("or_any") and (
        callable(value) or hasattr(value, "bus") or hasattr(value, "receive")
    ):
        return value
    is_text = isinstance(value, os.PathLike) or hasattr(value, "isoformat")
    if kind is str and (is_text or (rules.get("or_number") and type(value) in (int, float))):
        value = str(value)
    elif kind is list and isinstance(value, tuple):
        value = list(value)
    elif kind in (int, float) and hasattr(value, "item"):
        value = value.item()
    if kind is float and type(value) is int:
        value = float(value)
    if kind is int and type(value) is float and value.is_integer():
        value = int(value)
    if type(value) is not kind or (kind is float and not math.isfinite(value)):
        raise InputError(f"{what}. Give {_KINDS[kind]}.")
    if "choices" in rules and not (rules.get("or_any") and ":" in value):
        if plain(value) not in rules["choices"]:
            raise InputError(f"{what}. {suggestion(value, rules['choices'])}")
        return plain(value)
    for rule, words, holds in (
        ("least", "at least", lambda bound: value >= bound),
        ("above", "above", lambda bound: value > bound),
        ("below", "below", lambda bound: value < bound),
    ):
        if rule in rules and not holds(rules[rule]):
            raise InputError(f"{what}. It must be {words} {rules[rule]:,}.")
    return value


@dataclass(frozen=True)
class Options:
    method: Any = setting(
        "optimal",
        str,
        f"{', '.join(METHODS)}, or your own as FILE.py:CLASS or FILE.py:FUNCTION",
        choices=METHODS,
        or_any=True,
        metavar="M",
    )
    costs: str | None = setting(None, str, "a table of costs and limits", metavar="FILE")
    units: list | None = setting(None, list, "rows of a cost table")
    decimal: str | None = setting(
        None, str, "the files' decimal mark, if it cannot be told", choices=("point", "comma")
    )
    encoding: str | None = setting(
        None, str, "the code page of files that are not Unicode, such as cp1250", metavar="NAME"
    )
    date_order: str | None = setting(
        None, str, "for dates such as 03/04/2016", choices=("day-first", "month-first")
    )
    timezone: str | None = setting(
        None, str, "the zone of times without an offset, and of the results", metavar="TZ"
    )
    start: str | None = setting(
        None, str, "the time of the first interval", or_number=True, metavar="TIME"
    )
    lossless: bool = setting(False, bool, "dispatch for demand alone")
    line_limits: bool = setting(False, bool, "keep branches within their ratings")
    branch_limit: str = setting(
        "current", str, "what a branch's rating is for", choices=("current", "power")
    )
    voltage_limits: bool = setting(False, bool, "keep buses within min_vm_pu and max_vm_pu")
    reactive: bool = setting(False, bool, "also dispatch reactive power and voltage setpoints")
    horizon: int = setting(
        1, int, "the number of intervals that a decision covers", least=1, below=1000, metavar="N"
    )
    forecast: str = setting(
        "given",
        str,
        "what is expected of later intervals; in a study, the profile is given",
        choices=("given", "day-before"),
    )
    voltages: bool = setting(True, bool, "give the agents bus voltages as well as line currents")
    coupling: str = setting(
        "settled", str, "how dispatch and power flow take turns", choices=("settled", "stepped")
    )
    rounds_per_step: int = setting(
        1, int, "rounds for each power flow, when stepped", least=1, below=10**6, metavar="N"
    )
    start_at_minimum: bool = setting(False, bool, "start every unit at its minimum output")
    tolerance: float = setting(
        1e-5,
        float,
        "the imbalance that counts as none, as a share of demand",
        least=1e-8,
        below=1,
        metavar="X",
    )
    gain: float | None = setting(
        None,
        float,
        "the gain of 'paper' instead of 1/n; scales the penalty of 'admm'",
        above=0,
        metavar="X",
    )
    links: list | None = setting(None, list, "pairs of buses that can talk")
    link_loss: float = setting(
        0.0, float, "the probability that a message is lost", least=0, below=1, metavar="P"
    )
    link_delay: int = setting(
        0, int, "the most rounds by which a message is late", least=0, below=1000, metavar="ROUNDS"
    )
    link_faults: list | None = setting(None, list, "the loss and delay of single links")
    channel: Any = setting(
        None, str, "a network simulator, as FILE.py:CLASS", or_any=True, metavar="C"
    )
    runtime: str = setting("batched", str, "what runs the agents", choices=("batched", "mango"))
    round_time_s: float = setting(
        0.02, float, "how long a round of messages takes", above=0, metavar="SECONDS"
    )
    noise: float = setting(
        0.0, float, "the relative standard deviation of measurements", least=0, below=1, metavar="X"
    )
    seed: int = setting(
        0, int, "the seed of loss, delay and noise", least=0, below=2**63, metavar="N"
    )
    events: list | None = setting(None, list, "timed events")
    reference: str = setting(
        "central-optimal",
        str,
        "the central solve that the cost is held against",
        choices=("central-optimal", "ipopt", "lambda-iteration", "none"),
    )

    @classmethod
    def check(cls, values: Mapping[str, Any], where: str = "") -> dict[str, Any]:
        """The values under their proper names, each checked by itself."""
        specs, checked = {spec.name: spec for spec in fields(cls)}, {}
        for name, value in values.items():
            if key(name) not in specs:
                raise InputError(f"{where}'{name}' is not a setting. {suggestion(name, specs)}")
            if key(name) in checked:
                raise InputError(f"{where}'{name}' is set twice. Keep one.")
            if value is not None:
                checked[key(name)] = _checked(specs[key(name)], value, where)
        return checked

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        return cls(**cls.check(values))

    def __post_init__(self) -> None:
        if self.encoding is not None:
            codec_named(self.encoding)
        if self.method in METHODS:
            self.check_limits()
        if self.channel is not None and self.runtime == "mango":
            raise InputError(
                "The runtime 'mango' carries messages over TCP, so it takes no channel. "
                "Leave out one of them."
            )
        if self.horizon > 1 and self.stepped:
            raise InputError("--horizon needs the settled coupling. Leave out --coupling stepped.")
        needs = [option for option in self._limits if option != "--horizon"]
        needs += ["--branch-limit power"] * self.rates_power
        if needs and (self.lossless or not self.voltages):
            raise InputError(
                f"{needs[0]} needs a power flow with voltages. "
                "Leave out --lossless and --no-voltages."
            )
        if self.method in ("central-optimal", "opf", "ipopt") and not (
            self.voltages or self.lossless
        ):
            raise InputError(
                f"The method '{self.method}' needs bus voltages. "
                "Connect them, or use lambda-iteration."
            )

    @property
    def rates_power(self) -> bool:
        return self.branch_limit == "power"

    @property
    def _limits(self) -> list[str]:
        limits_power = self.line_limits and self.rates_power
        are_set = (
            self.line_limits,
            self.voltage_limits,
            self.reactive,
            limits_power,
            self.horizon > 1,
        )
        return [option for option, is_set in zip(_LIMITS, are_set, strict=True) if is_set]

    def check_limits(self) -> None:
        """For a built-in method or a user's function. A user's agents see the limits themselves."""
        for option in self._limits:
            methods, task = _LIMITS[option]
            if self.method not in methods:
                raise InputError(
                    f"The method '{self.method_name}' cannot {task}. "
                    f"Leave out {option}, or use {', '.join(methods[:-1])} or {methods[-1]}."
                )

    @property
    def method_name(self) -> str:
        return (
            self.method if isinstance(self.method, str) else getattr(self.method, "__name__", "own")
        )

    @property
    def stepped(self) -> bool:
        return self.coupling == "stepped"

    def cost_rows(self) -> list[CostRow]:
        rows = read_cost_table(Path(self.costs), self.decimal, self.encoding) if self.costs else []
        return rows + [
            cost_row(row, f"units, entry {n}") for n, row in enumerate(self.units or [], 1)
        ]

    def as_dict(self) -> dict[str, Any]:
        return {spec.name: getattr(self, spec.name) for spec in fields(self)}

    def as_json(self, kind: "type[Options] | None" = None) -> dict[str, Any]:
        """The settings that `kind` has, in types that a socket or a file can take."""

        def described(value: Any) -> Any:
            if hasattr(value, "tolist"):
                return value.tolist()
            return (
                str(value)
                if hasattr(value, "isoformat")
                else getattr(value, "__name__", type(value).__name__)
            )

        values = {spec.name: getattr(self, spec.name) for spec in fields(kind or self)}
        if hasattr(values.get("grid"), "bus"):
            values["grid"] = "a pandapower net"
        return json.loads(json.dumps(values, default=described))
