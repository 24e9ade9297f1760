"""A user's simulator, which gives set values at set times."""

import mosaik_api_v3


class Feeder(mosaik_api_v3.Simulator):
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
