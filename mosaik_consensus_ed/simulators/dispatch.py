"""The dispatch as a mosaik simulator."""

import datetime
import math
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mosaik_api_v3
import numpy as np
import pandapower as pp
from tqdm import tqdm

from ..grids.plant import Plant
from ..grids.sources import load_net
from ..model.clock import Calendar, instant_of, zone_named
from ..model.errors import InputError, warn
from ..operation.dispatcher import Dispatcher
from ..operation.events import read_event
from ..operation.meter import DIVERGED
from ..operation.options import Options
from ..results.reader import conclude
from ..results.record import Record
from ..results.writer import FolderWriter, check_is_free
from .attributes import FEED, PRICE, REACTIVE_FEED, TOTALS, metadata
from .inputs import DISPATCH, Inputs, meter_of


@dataclass(frozen=True)
class Context:
    """What the wiring and a study tell the simulator. Not for users."""

    has_grid: bool = True
    switchable: bool = False
    study: dict | None = None
    """What the summary says of the study, if this is one."""
    progress: bool = False
    resume: dict | None = None
    """The arguments of `Dispatcher.continue_from`."""


class Simulator(mosaik_api_v3.Simulator):
    """Economic dispatch by any of the methods. `add_dispatch` starts and connects it."""

    def __init__(self) -> None:
        super().__init__(metadata(stepped=False))
        self._writer: FolderWriter | None = None
        self._bar: tqdm | None = None
        self._created = self._is_open = self._sends = False
        self._step = self._resent_at = -1
        self._record = Record({})
        self._last_events: dict[str, Any] = {}

    def init(
        self,
        sid: str,
        time_resolution: float = 1.0,
        step_size: int = 900,
        out: str | None = None,
        until: int | None = None,
        _context: dict | None = None,
        **options: Any,
    ) -> Any:
        if type(step_size) is not int or step_size < 1:
            raise InputError(
                f"step_size is {step_size!r}. Give a whole number of mosaik time steps."
            )
        if out is not None and until is None:
            raise InputError(
                "out needs until, to tell a complete run from a broken one. "
                "Give the until of world.run."
            )
        self._options, self._context = Options.of(options), Context(**_context or {})
        self._step_size, self._out = step_size, Path(out) if out else None
        self._first = self._context.resume["step"] if self._context.resume else 0
        self._intervals = self._first + math.ceil(until / step_size) if until and out else None
        zone = zone_named(self._options.timezone) if self._options.timezone else datetime.UTC
        label, order = self._options.start, self._options.date_order
        start = instant_of(label, zone, "start", order) if label else 0.0
        self._calendar = Calendar(start, step_size * time_resolution, zone, order)
        self.meta = metadata(self._options.stepped)
        return self.meta

    def create(self, num: int, model: str, **params: Any) -> Any:
        grid = params.get("grid")
        if num != 1 or self._created or grid is None:
            raise InputError("Create one Dispatch in each simulator, and give it a grid.")
        options, context, self._created = self._options, self._context, True
        if self._out and not context.study:
            check_is_free(self._out, overwrite=False)
        self._plant = plant = Plant(
            load_net(grid, options.encoding), options.cost_rows(), not context.switchable
        )
        self._dispatcher = dispatcher = Dispatcher(
            plant, options, self._calendar, context.switchable, self._intervals
        )
        if not context.study:
            self._refuse_load_steps(dispatcher.schedule)
        if context.resume:
            dispatcher.continue_from(**context.resume)
        if options.stepped:
            dispatcher.take_events(0)
        self._inputs = Inputs(plant)
        # Buses that switches join are one node, which is fed at its first unit's bus.
        fed_bus = {
            node: unit.bus
            for unit, node in reversed(list(zip(plant.units, plant.node, strict=True)))
        }
        self._is_fed = np.isin(plant.net.bus.index, list(fed_bus.values()))
        if self._out:
            about = {
                "settings": options.as_json(),
                "step_s": self._calendar.step_s,
                "intervals_planned": self._intervals,
            }
            self._writer = FolderWriter(
                self._out, plant, about | (context.study or {}), self._first
            )
        return [self._entities()]

    def _entities(self) -> dict[str, Any]:
        plant, feeds = self._plant, self._feeds()
        has_reactive = plant.circuit.by_bus(self._dispatcher.station.feed.is_reactive, False)
        fed = {FEED: self._is_fed, REACTIVE_FEED: self._is_fed & has_reactive}
        agents = [
            {
                "eid": eid,
                "type": "Agent",
                "extra_info": {
                    "bus": bus,
                    "_feeds": {name: feeds[name][at] for name in fed if fed[name][at]},
                },
            }
            for (eid, at), bus in zip(
                self._inputs.agents.items(), plant.net.bus.index.tolist(), strict=True
            )
        ]
        units = [
            {
                "eid": eid,
                "type": "Unit",
                "rel": [f"Agent-{unit.bus}"],
                "extra_info": {"unit": unit.id, "name": unit.name, "bus": unit.bus}
                | {"_meter": meter_of(element, plant)},
            }
            for eid, unit, element in zip(
                self._inputs.units, plant.units, plant.elements, strict=True
            )
        ]
        lines = list(
            zip(plant.net.line.index.tolist(), plant.net.line.from_bus.tolist(), strict=True)
        )
        slack_bus = plant.units[plant.is_slack.argmax()].bus
        about = {
            "_lines": lines,
            "_feeds": {name: feeds[name] for name in fed if fed[name].any()},
            "_switching": plant.switching,
            "_slack_bus": slack_bus,
        }
        return {"eid": DISPATCH, "type": DISPATCH, "children": agents + units, "extra_info": about}

    def _refuse_load_steps(self, events: list) -> None:
        for event in events:
            if event.kind == "load-step":
                raise InputError(
                    f"{event.where} ({event.text}): the dispatch does not control this world's "
                    "loads. Step them in the simulator that feeds the grid."
                )

    def setup_done(self) -> None:
        if self._context.progress:
            pause_s = 0.2 if sys.stderr.isatty() else 20
            self._bar = tqdm(
                total=self._intervals,
                initial=self._first,
                unit="step",
                mininterval=pause_s,
                maxinterval=20,
                leave=False,
            )

    def _take_events(self, time: int, sources: dict[str, Any]) -> None:
        for source, value in sources.items():
            # A persistent attribute repeats its last value at every step.
            if value and value != self._last_events.get(source):
                step = self._first + math.ceil(time / self._step_size)
                where = f"The event from {source} at time {time}"
                entries = value if isinstance(value, list) else [value]
                events = [
                    read_event(entry, self._plant, self._calendar, where, step) for entry in entries
                ]
                self._refuse_load_steps(events)
                self._dispatcher.add_events(events)
            self._last_events[source] = value

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        dispatcher, whole = self._dispatcher, inputs.get(DISPATCH, {})
        self._take_events(time, whole.get("events", {}))
        step, since = divmod(time, self._step_size)
        measurement, self._sends = self._inputs.measurement(inputs), False
        if self._first + step > self._step:
            self._open(self._first + step, inputs)
        if self._is_open and (measurement or not self._context.has_grid):
            record = dispatcher.exchange(measurement)
            while record is None and not self._context.has_grid:
                record = dispatcher.exchange(None)
            self._sends = record is None
            if record:
                self._close(record)
        elif measurement is DIVERGED:
            raise pp.LoadflowNotConverged(
                f"The power flow diverged within an interval, at time {time}."
            )
        elif measurement and since and time != self._resent_at:
            # Another simulator has stepped the grid, and may have replaced what was fed at a bus.
            self._sends, self._resent_at = True, time
        return time - since + self._step_size

    def _open(self, step: int, inputs: Any) -> None:
        if self._is_open:
            raise InputError(
                f"No measurements reached the dispatch at {self._calendar.label(self._step)}. "
                "Connect it to the grid with add_dispatch."
            )
        self._step, self._is_open, self._sends, self._record = step, True, True, Record({})
        self._inputs.put_maxima(inputs, self._dispatcher.station.offered_mw)
        self._dispatcher.open(step, self._inputs.announced(inputs))

    def _close(self, record: Record) -> None:
        self._is_open, self._record = False, record
        if self._writer:
            self._writer.write(record)
        if self._bar is not None:
            self._bar.update()
        status, detail = record.step["status"], record.step["detail"]
        if not self._context.study and status not in ("settled", "transient"):
            warn(f"The dispatch at {record.step['time']} is {status}: {detail}.")

    def _feeds(self) -> dict[str, list[float]]:
        sent = self._plant.circuit.by_bus(self._dispatcher.sent, 0.0) * self._is_fed
        return {FEED: sent.real.tolist(), REACTIVE_FEED: sent.imag.tolist()}

    def _result(self, entity: str, name: str) -> Any:
        record = self._record
        if entity == DISPATCH:
            return record.step.get(TOTALS[name], math.nan)
        values, places = (
            (record.bus_price, self._inputs.agents)
            if name == PRICE
            else (record.p_mw, self._inputs.units)
        )
        return math.nan if values is None else float(values[places[entity]])

    def get_data(self, outputs: Any) -> Any:
        feeds = self._feeds() if self._sends or self._options.stepped else None
        data: dict[str, dict[str, Any]] = {}
        for entity, names in outputs.items():
            data[entity] = values = {}
            for name in names:
                if name not in (FEED, REACTIVE_FEED, "switching"):
                    values[name] = self._result(entity, name)
                elif feeds and name in feeds:
                    whole = feeds[name]
                    values[name] = (
                        whole if entity == DISPATCH else whole[self._inputs.agents[entity]]
                    )
                elif feeds:
                    values[name] = self._plant.switching
        return data

    def finalize(self) -> None:
        if self._bar is not None:
            self._bar.close()
        if self._writer and self._out:
            self._writer.close()
            if not self._context.study:
                conclude(self._out)


def main() -> int:
    return int(mosaik_api_v3.start_simulation(Simulator(), "Economic dispatch for mosaik") or 0)
