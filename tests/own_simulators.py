"""Simulators as users write them."""

import mosaik_api_v3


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
