"""Two homes and a roof, and what a study's series make of them."""

import functools
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import pandapower as pp

from mosaik_consensus_ed import DispatchWarning
from mosaik_consensus_ed.inputs.grids.cost_table import cost_row
from mosaik_consensus_ed.inputs.grids.preparation import prepared
from mosaik_consensus_ed.inputs.profiles.schedule import Schedule
from mosaik_consensus_ed.inputs.profiles.sources import schedule_for
from mosaik_consensus_ed.settings import Scenario

RATING_KW = {"Town": 2.0, "Farm": 4.0, "Roof": 10.0}
_IDS = {"Town": "load:0", "Farm": "load:1", "100201": "load:3", "Roof": "sgen:0"}
PRICED = [{"unit": "ext_grid:0", "price_column": "spot"}]


def homes():
    """The shed has no power of its own. The cable carries 208 kW."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    pp.create_line_from_parameters(net, 0, 1, 0.1, 0.4, 0.3, 0, max_i_ka=0.3)
    pp.create_load(net, 1, RATING_KW["Town"] / 1e3, name="Town")
    pp.create_load(net, 1, RATING_KW["Farm"] / 1e3, name="Farm")
    pp.create_load(net, 1, 0.0, name="Shed")
    pp.create_load(net, 1, 0.003, name="100201")
    pp.create_sgen(net, 1, RATING_KW["Roof"] / 1e3, name="Roof")
    return net


@functools.cache
def _system(is_priced):
    return prepared(homes(), [cost_row(row, "units") for row in PRICED if is_priced], False)


@dataclass
class Outcome:
    schedule: Schedule
    said: str
    """The warnings, but for the one about loads that have no series."""

    def kw(self, name):
        return list(1e3 * abs(self.schedule.course_mw(_IDS[name])))

    @property
    def prices(self):
        return [
            self.schedule.figures(step)["linear_cost"]["ext_grid:0"]
            for step in range(self.schedule.steps)
        ]


def read(profile=None, prices=None, file_name="table.csv", **settings):
    """A list of lines is written to a file. With `prices`, the slack follows the series `spot`."""
    with (
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(record=True, action="always") as caught,
    ):
        for name, given in (("profile", profile), ("prices", prices)):
            settings[name] = given
            if isinstance(given, list) and isinstance(given[0], str):
                settings[name] = Path(folder, f"{name} {file_name}")
                settings[name].write_text("\n".join(given) + "\n", "utf-8")
        schedule = schedule_for(_system(prices is not None), Scenario.of(settings), {})
    texts = (str(w.message) for w in caught if w.category is DispatchWarning)
    return Outcome(schedule, " ".join(t for t in texts if "keep their own power" not in t))
