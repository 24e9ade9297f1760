"""`GridSimulator`: mosaik-pandapower-2's simulator, extended by what the dispatch needs of a grid.

Beside the feeds at its buses, it takes *orders* at its `Grid` entity: what to switch, the voltage
setpoints, whether to run the net's controllers, and which unit each feed is for. An order holds
until the next comes. A power flow is tried from several starting points. One that still diverges is
reported in the output `converged`, and does not end the run if a dispatch is connected.

An element's *own* power is what the net gives it, without what the dispatch feeds at its bus. A
*feed* is a power that the dispatch injects at a unit's bus, to move the unit to its setpoint.
"""

import copy
from typing import Any

import numpy as np
import pandapower as pp
from mosaik_api_v3.types import CreateResult, InputData, OutputData, OutputRequest
from mosaik_components.pandapower import Simulator

from ...inputs.grids.bus_feeds import keeping_voltage_dependence
from ...inputs.grids.elements import DIRECTION
from ...inputs.grids.entries import controlled_entries
from ...inputs.grids.sources import load_net
from ...inputs.grids.switching import Switching, apply_switching
from ...inputs.grids.voltages import holding
from ...powerflow.patient import PatientFlow
from .. import attributes as attrs
from ..wiring.private import attribute_at
from .pandapower_2 import MODEL_OF_TABLE

# Each output for an element's own power, and the output that also has the dispatch's feed in it.
_TOTAL_OF_OWN_OUTPUT = {attrs.OWN: "P[MW]", attrs.OWN_REACTIVE: attrs.REACTIVE}
# The output for the own power in each column of an element's results.
_OWN_OUTPUT_OF_COLUMN = {"p_mw": attrs.OWN, "q_mvar": attrs.OWN_REACTIVE}


class GridSimulator(Simulator):
    """A mosaik simulator of a pandapower net that also switches lines and units.

    Use it in place of `mosaik_components.pandapower:Simulator` for line and unit events. With it,
    the dispatch also sets voltages and recovers from a power flow that diverges, and a unit's
    element shows its dispatched output.
    """

    def __init__(self) -> None:
        super().__init__()
        models = copy.deepcopy(self.meta["models"])  # all plain simulators share the original
        models["Grid"]["attrs"] = [
            *attrs.ORDERS,
            attrs.CONVERGED,
            attrs.CONTROLLED,
            attrs.SLACK_GENS,
        ]
        for model in MODEL_OF_TABLE.values():
            models[model]["attrs"] += [attrs.OWN, attrs.OWN_REACTIVE]
        self.meta["models"] = models

        self._unit_feeds: dict[str, list[float]] = {}
        """By element, such as "gen:0": the MW and Mvar that are fed at its bus for its unit."""
        self._voltages_pu: dict[str, float] = {}
        """By element: the voltage setpoints that replace the net's."""
        self._runs_controllers = False
        self._switching: Switching | None = None
        """The last order for switching. It is None until a dispatch has sent one."""
        self._own_powers: dict[tuple[str, str], float] = {}
        """By entity id and output: the own powers of the elements whose results include a feed."""
        self._converged = True

    def setup_done(self) -> None:
        """Add the load and the sgen that take each bus's feeds, and prepare the power flows."""
        with keeping_voltage_dependence(self.get_net()):
            super().setup_done()
        self._flow = PatientFlow(self.get_net())

    def step(self, time: int, inputs: InputData, max_advance: int) -> int | None:
        """Take the orders and the feeds, and run a power flow."""
        self._take_orders(inputs.get("Grid", {}))
        feeds = {eid: values for eid, values in inputs.items() if eid != "Grid"}
        plain_step = super().step  # which writes the feeds into the net, and calls runpp
        try:
            with holding(self.get_net(), self._voltages_pu):
                self._flow.run(lambda: plain_step(time, feeds, max_advance))
                if self._runs_controllers:
                    self._flow.control()
            self._converged = True
            self._credit_feeds_to_units()
        except pp.LoadflowNotConverged:
            if self._switching is None:  # no dispatch is connected that could recover from this
                raise
            self._converged = False
        if step_size := attribute_at(self, "_step_size"):
            return time + step_size
        return None  # it is event-based

    def _take_orders(self, orders: dict[str, dict[str, Any]]) -> None:
        """Keep the `Grid` entity's inputs, given by attribute and sender, and switch the net."""
        for unit_feeds in orders.get(attrs.DISPATCHED, {}).values():
            self._unit_feeds = unit_feeds
        for voltages_pu in orders.get(attrs.VOLTAGE_SETPOINTS, {}).values():
            self._voltages_pu = voltages_pu
        for runs_controllers in orders.get(attrs.RUN_CONTROL, {}).values():
            self._runs_controllers = runs_controllers
        for switching in orders.get(attrs.SWITCHING, {}).values():
            if switching != self._switching:
                self._switching = switching
                apply_switching(self.get_net(), switching)

    def _credit_feeds_to_units(self) -> None:
        """Move each unit's feed from the results of its bus's sgen to those of its own element."""
        net = self.get_net()
        self._own_powers = {}
        for element, powers in self._unit_feeds.items():
            table, index_text = element.split(":")
            index = int(index_text)
            if not any(powers) or table not in DIRECTION or not net[table].at[index, "in_service"]:
                continue
            eid = f"{MODEL_OF_TABLE.get(table)}-{index}"
            results = net[f"res_{table}"]
            feeding_sgen = self.bus_auto_elements.at[net[table].at[index, "bus"], "sgen"]
            for column, power in zip(("p_mw", "q_mvar"), powers, strict=True):
                if power:
                    self._own_powers[eid, _OWN_OUTPUT_OF_COLUMN[column]] = results.at[index, column]
                    results.at[index, column] += DIRECTION[table] * power
                    net.res_sgen.at[feeding_sgen, column] -= power

    def get_entity_data(self, eid: str, names: list[str]) -> dict[str, Any]:
        """Return the named outputs of one entity, among which may be its own powers."""
        plain_names = [name for name in names if name not in _TOTAL_OF_OWN_OUTPUT]
        values = super().get_entity_data(eid, plain_names)
        for own_name, total_name in _TOTAL_OF_OWN_OUTPUT.items():
            if own_name not in names:
                continue
            if (eid, own_name) in self._own_powers:
                values[own_name] = self._own_powers[eid, own_name]
            else:  # nothing is fed for it
                values[own_name] = super().get_entity_data(eid, [total_name])[total_name]
        return values

    def _powers_of_slack_gens(self) -> dict[str, list[float]]:
        """By id: the MW and the Mvar of each gen that is a slack. Empty after a divergence."""
        if not self._converged:
            return {}
        net = self.get_net()
        powers = net.res_gen.loc[net.gen.slack & net.gen.in_service, ["p_mw", "q_mvar"]]
        return {f"gen:{index}": [p_mw, q_mvar] for index, p_mw, q_mvar in powers.itertuples()}

    def get_data(self, outputs: OutputRequest) -> OutputData:
        """Return the requested outputs. After a divergence, all but the `Grid` entity's are NaN."""
        grid_values: dict[str, object] = {attrs.CONVERGED: self._converged}
        if attrs.CONTROLLED in outputs.get("Grid", ()):
            grid_values[attrs.CONTROLLED] = controlled_entries(self.get_net())
        if attrs.SLACK_GENS in outputs.get("Grid", ()):
            grid_values[attrs.SLACK_GENS] = self._powers_of_slack_gens()
        requests = {eid: names for eid, names in outputs.items() if eid != "Grid"}
        if self._converged:
            values = super().get_data(requests)
        else:
            values = {eid: dict.fromkeys(names, np.nan) for eid, names in requests.items()}
        return values | {"Grid": grid_values}


class StudyGrid(GridSimulator):
    """The `GridSimulator` of a study, which takes its net in any form that a study does."""

    def create_grid(self, **params: Any) -> CreateResult:
        """Load the parameter `net`, and make the entities for it."""
        return super().create_grid(net=load_net(params["net"]))
