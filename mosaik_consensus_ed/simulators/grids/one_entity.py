"""The grid simulator of most studies: one mosaik entity, whose attributes hold the whole grid.

Each input and output is an array in the order of the net's buses or lines, so mosaik passes a few
values in each step and not several for every bus. A `RepeatedFlow` solves most power flows. It
leaves the first, and any that it cannot solve, to a `GridSimulator` that runs inside this one.

A *study* is a run whose world this package builds itself. A *feed* is a power that is injected at a
bus beside the net's own elements. *Switching* says which elements are in service, and which is the
slack.
"""

import copy
from typing import Any

import mosaik_api_v3
import numpy as np
import pandapower as pp
from mosaik_api_v3.types import (
    CreateResult,
    InputData,
    Meta,
    ModelDescription,
    OutputData,
    OutputRequest,
)

from ...inputs.grids.circuit import circuit_of
from ...inputs.grids.sources import load_net
from ...inputs.grids.switching import Switching, apply_switching
from ...inputs.grids.tables import Net, slack_elements
from ...model.arrays import Phasors
from ...powerflow.repeated import FlowOutputs, RepeatedFlow
from .. import attributes as attrs
from .switchable import GridSimulator

_OUTPUTS = [
    *attrs.BUS_MEASUREMENTS,
    attrs.CURRENT,
    attrs.SLACK_OUTPUT,
    attrs.HELD_REACTIVE,
    attrs.CONVERGED,
]


class OneEntityGrid(mosaik_api_v3.Simulator):
    """A mosaik simulator that runs a power flow whenever it gets feeds, setpoints or switching."""

    def __init__(self) -> None:
        model: ModelDescription = {
            "public": True,
            "params": ["net"],
            "attrs": [*attrs.BUS_FEEDS, attrs.SWITCHING, attrs.VOLTAGE_SETPOINTS, *_OUTPUTS],
            "trigger": [attrs.FEED, attrs.REACTIVE_FEED, attrs.SWITCHING, attrs.VOLTAGE_SETPOINTS],
            "non-persistent": _OUTPUTS,
        }
        super().__init__({"api_version": "3.0", "type": "hybrid", "models": {"Grid": model}})
        self._switching: Switching = {"in_service": {}, "slack": {}}
        self._voltages_pu: dict[str, float] = {}
        """The voltage setpoints that replace the net's, by element."""
        self._outputs: dict[str, object] = {}
        """The results of the last step, by attribute."""

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Meta:
        """Take the parameters of `world.start`.

        With `as_lists` the outputs are lists, since a socket takes no arrays. With `uses_lightsim`,
        lightsim2grid's Newton solver is tried before pandapower.
        """
        self._as_lists = params["as_lists"]
        self._use_lightsim = params["uses_lightsim"]
        return self.meta

    def create(self, num: int, model: str, **params: Any) -> list[CreateResult]:
        """Make the one entity, for the parameter `net`."""
        self._net = load_net(params["net"])
        self._build_solvers()
        return [{"eid": "Grid", "type": "Grid"}]

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        """Run one power flow. If it diverges, `converged` is False and all other outputs None."""
        fed = self._take_inputs(inputs)
        try:
            self._outputs = {**self._solve(fed), attrs.CONVERGED: True}
        except pp.LoadflowNotConverged:
            self._outputs = dict.fromkeys(_OUTPUTS)
            self._outputs[attrs.CONVERGED] = False
        if self._as_lists:
            for name, values in self._outputs.items():
                if isinstance(values, np.ndarray):
                    self._outputs[name] = values.tolist()
        return time + 1

    def get_data(self, outputs: OutputRequest) -> OutputData:
        """Return all results of the last step, whichever were asked for."""
        return {"Grid": self._outputs}

    def _build_solvers(self) -> None:
        """Set up the repeated flow and the inner simulator for the net's present topology."""
        self._flow = RepeatedFlow(self._net, circuit_of(self._net), self._use_lightsim)
        self._inner_simulator = GridSimulator()
        self._inner_simulator.init("Grid", 1.0, step_size=1)
        self._inner_simulator.create_grid(net=copy.deepcopy(self._net))
        self._inner_simulator.setup_done()

    def _take_inputs(self, inputs: InputData) -> Phasors:
        """Take any voltage setpoints and switching, and return the power fed at each bus."""
        fed = np.zeros(len(self._net.bus), dtype=complex)
        for name, values_by_sender in inputs["Grid"].items():
            for value in values_by_sender.values():
                if name == attrs.VOLTAGE_SETPOINTS:
                    self._voltages_pu = value
                elif name == attrs.SWITCHING:
                    self._switch(value)
                else:
                    fed += attrs.BUS_FEEDS[name] * np.asarray(value, float)
        return fed

    def _switch(self, switching: Switching) -> None:
        """Bring the net and the solvers to this state of switching, unless they are in it."""
        if switching != self._switching:
            self._switching = switching
            apply_switching(self._net, switching)
            self._build_solvers()

    def _solve(self, fed: Phasors) -> FlowOutputs:
        """Solve the power flow with `fed` injected at each bus, beside the net's elements."""
        circuit = self._flow.circuit
        power = circuit.injection + circuit.node_power(fed)
        result = self._flow.solve(power, self._voltages_pu, lambda: self._run_pandapower(fed))
        if result.outputs is None:
            return _outputs_in_result_tables(self._inner_simulator.get_net())
        return result.outputs

    def _run_pandapower(self, fed: Phasors) -> Net:
        """Have the inner simulator solve the power flow with these feeds, and return its net."""
        simulator = self._inner_simulator
        net = simulator.get_net()
        feeding_sgens = simulator.bus_auto_elements.sgen
        net.sgen.loc[feeding_sgens, ["p_mw", "q_mvar"]] = np.column_stack([fed.real, fed.imag])
        orders = {attrs.VOLTAGE_SETPOINTS: {"": self._voltages_pu}}
        simulator.step(time=0, inputs={"Grid": orders}, max_advance=0)
        return net


def _outputs_in_result_tables(net: Net) -> FlowOutputs:
    """Read the outputs from a net that pandapower has solved."""
    bus_results = net.res_bus.loc[net.bus.index, ["p_mw", "q_mvar", "vm_pu", "va_degree"]]
    p_mw, q_mvar, vm_pu, va_degree = bus_results.to_numpy().T

    held_mvar = np.zeros(len(net.bus))
    for table in ("gen", "ext_grid"):
        bus_positions = net.bus.index.get_indexer(net[table].bus)
        element_mvar = net[f"res_{table}"].q_mvar.loc[net[table].index].fillna(0)
        np.add.at(held_mvar, bus_positions, element_mvar)

    slack_mw = {
        f"{table}:{index}": float(net[f"res_{table}"].p_mw[index])
        for table, index in slack_elements(net)
    }
    return {
        "P[MW]": p_mw,
        "Q[MVar]": q_mvar,
        "Vm[pu]": vm_pu,
        "Va[deg]": va_degree,
        "I[kA]": net.res_line.i_ka.loc[net.line.index].to_numpy(),
        "Q_held[MVar]": held_mvar,
        "P_slack[MW]": slack_mw,
    }
