"""Simulators as users write them."""

import copy

import mosaik_api_v3
import mosaik_components.pandapower
import pandapower as pp


class Feeder(mosaik_api_v3.Simulator):
    """Gives set values at set times, as events."""

    def __init__(self):
        model = {
            "public": True,
            "params": ["values"],
            "attrs": ["value"],
            "non-persistent": ["value"],
        }
        super().__init__({"api_version": "3.0", "type": "hybrid", "models": {"Feed": model}})

    def init(self, sid, time_resolution=1.0):
        return self.meta

    def create(self, num, model, values):
        self.values = values
        return [{"eid": "Feed", "type": model}]

    def step(self, time, inputs, max_advance):
        self.time = time
        return min((later for later in self.values if later > time), default=None)

    def get_data(self, outputs):
        return {"Feed": {"value": self.values[self.time]}} if self.time in self.values else {}


class Setter(mosaik_api_v3.Simulator):
    """Sets values at set times through `set_data`. Each arrives in its target's next step."""

    def __init__(self):
        model = {"public": True, "params": ["target", "name", "values"], "attrs": ["seen"]}
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {"Setter": model}})

    def init(self, sid, time_resolution=1.0, step_size=900):
        self.sid = sid
        self.step_size = step_size
        return self.meta

    def create(self, num, model, target, name, values):
        self.target = target
        self.name = name
        self.values = values
        return [{"eid": "Setter", "type": model}]

    def step(self, time, inputs, max_advance):
        if time in self.values:
            data = {self.target: {self.name: self.values[time]}}
            yield self.mosaik.set_data({f"{self.sid}.Setter": data})
        return time + self.step_size


class Haggler(mosaik_api_v3.Simulator):
    """Asks for 1 MW in each step, and halves that whenever it is answered, down to 0.25 MW."""

    def __init__(self):
        model = {"public": True, "params": [], "attrs": ["answer", "p_mw"]}
        model |= {"trigger": ["answer"], "non-persistent": ["p_mw"]}
        super().__init__({"api_version": "3.0", "type": "hybrid", "models": {"Haggler": model}})

    def create(self, num, model):
        return [{"eid": model, "type": model}]

    def step(self, time, inputs, max_advance):
        self.p_mw = self.p_mw / 2 if inputs else 1.0
        return time + 900

    def get_data(self, outputs):
        return {"Haggler": {"p_mw": self.p_mw}} if self.p_mw >= 0.25 else {}


class Controller(mosaik_api_v3.Simulator):
    """Gives `answer(question)`. With a step size it is time-based."""

    def __init__(self):
        model = {"public": True, "params": ["answer"], "attrs": ["question", "value"]}
        super().__init__({"api_version": "3.0", "models": {"Controller": model}})

    def init(self, sid, time_resolution=1.0, step_size=None):
        self.step_size = step_size
        return self.meta | {"type": "time-based" if step_size else "event-based"}

    def create(self, num, model, answer):
        self.answer = answer
        return [{"eid": model, "type": model}]

    def step(self, time, inputs, max_advance):
        [question] = inputs["Controller"]["question"].values()
        self.value = self.answer(time, question)
        return self.step_size and time + self.step_size

    def get_data(self, outputs):
        return {"Controller": {"value": self.value}}


class Lookalike(mosaik_api_v3.Simulator):
    """Has the models of another grid simulator."""

    def __init__(self):
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {}})

    def init(self, sid, time_resolution=1.0, models=()):
        about = {"public": True, "params": [], "attrs": ["P"]}
        return self.meta | {"models": dict.fromkeys(("Grid", *models), about)}

    def create(self, num, model):
        return [{"eid": "0-grid", "type": model, "children": []}]

    def step(self, time, inputs, max_advance):
        return time + 1


class Device(mosaik_api_v3.Simulator):
    """In kW and kWh. It gives `law(time, setpoint, last output)`, as far as it has the energy."""

    def __init__(self):
        attributes = ["p_set_kw", "p_kw", "e_kwh"]
        model = {"public": True, "params": ["law", "e_kwh", "leak_kw"], "attrs": attributes}
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {"Device": model}})
        self.devices = {}

    def init(self, sid, time_resolution=1.0, step_size=900):
        self.step_size = step_size
        return self.meta

    def create(self, num, model, law=lambda time, asked, last: asked, e_kwh=1e9, leak_kw=0.0):
        eid = f"Device-{len(self.devices)}"
        self.devices[eid] = {"law": law, "e_kwh": e_kwh, "leak_kw": leak_kw, "p_kw": 0.0}
        return [{"eid": eid, "type": model}]

    def step(self, time, inputs, max_advance):
        hours = self.step_size / 3600
        for eid, own in self.devices.items():
            asked_kw = sum(inputs.get(eid, {}).get("p_set_kw", {}).values())
            own["p_kw"] = min(own["law"](time, asked_kw, own["p_kw"]), own["e_kwh"] / hours)
            own["e_kwh"] = max(own["e_kwh"] - (own["p_kw"] + own["leak_kw"]) * hours, 0.0)
        return time + self.step_size

    def get_data(self, outputs):
        return {
            eid: {name: self.devices[eid][name] for name in names} for eid, names in outputs.items()
        }


class FaultyGrid(mosaik_components.pandapower.Simulator):
    """`fault(entity, attribute, value)` is what its meters show."""

    def init(self, sid, time_resolution=1.0, step_size=900, fault=None):
        self.fault = fault
        return super().init(sid, time_resolution, step_size)

    def get_entity_data(self, eid, attrs):
        data = super().get_entity_data(eid, attrs)
        return {name: self.fault(eid, name, value) for name, value in data.items()}


class Wrapper(mosaik_api_v3.Simulator):
    """Has an entity `table:row` for each element, with pandapower's results times 1000.

    `set_` and a column replaces a value of the net, and a bus's `draw_kw` adds to its load.
    """

    def __init__(self):
        results = "p_mw q_mvar vm_pu va_degree i_ka i_from_ka i_to_ka loading_percent"
        flows = "p_from_mw q_from_mvar p_to_mw q_to_mvar"
        names = f"{results} {flows} draw_kw set_p_mw set_in_service".split()
        models = {
            "Net": {"public": True, "params": ["net"], "attrs": []},
            "Part": {"public": False, "params": [], "attrs": names},
        }
        super().__init__({"api_version": "3.0", "type": "time-based", "models": models})

    def init(self, sid, time_resolution=1.0, step_size=900):
        self.step_size = step_size
        return self.meta

    def create(self, num, model, net):
        self.net, self.draws = net, {}
        tables = ("bus", "line", "ext_grid", "gen", "sgen", "load")
        parts = [{"eid": f"{t}:{row}", "type": "Part"} for t in tables for row in net[t].index]
        return [{"eid": "net", "type": model, "children": parts}]

    def step(self, time, inputs, max_advance):
        for eid, values in inputs.items():
            table, row = eid.split(":")
            for name, sources in values.items():
                if name == "draw_kw":
                    self.draws[int(row)] = sum(sources.values()) / 1000
                else:
                    kind = self.net[table][name[4:]].dtype.type
                    self.net[table].loc[int(row), name[4:]] = kind(sum(sources.values()))
        self.solved = copy.deepcopy(self.net)
        for bus, p_mw in self.draws.items():
            pp.create_load(self.solved, bus, p_mw)
        pp.runpp(self.solved)
        return time + self.step_size

    def get_data(self, outputs):
        data = {}
        for eid, names in outputs.items():
            table, row = eid.split(":")
            data[eid] = {n: 1000 * float(self.solved[f"res_{table}"][n][int(row)]) for n in names}
        return data
