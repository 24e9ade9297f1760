import gc
import itertools
import warnings

import pytest
from hypothesis import HealthCheck, Phase, settings
from mosaik.scenario import Entity

from mosaik_consensus_ed import DispatchWarning, open_results
from mosaik_consensus_ed.cli import main
from mosaik_consensus_ed.study.run import run_scenario
from mosaik_consensus_ed.study.scenario import merged, scenario_of
from tests.helpers import caches

caches.install()
gc.set_threshold(100_000, 50, 100)  # pandas makes so many objects that the default costs a tenth
if not hasattr(Entity, "children_dict"):  # mosaik 3.5. A test checks that the package needs none.
    Entity.children_dict = property(lambda entity: {part.eid: part for part in entity.children})
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # shrinking a whole study takes minutes
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks all that the libraries have loaded


@pytest.fixture
def study(tmp_path):
    """Runs a study in real mosaik, without the report and, unless asked, the reference solves."""
    count = itertools.count()

    def run(scenario=None, **given):
        out = tmp_path / f"study-{next(count)}"
        with warnings.catch_warnings(record=True):
            run_scenario(scenario_of(merged(scenario, {"reference": "none"} | given)), out)
        return open_results(out)

    return run


@pytest.fixture
def fast(study):
    return lambda scenario=None, **given: study(scenario, grid_simulator="fast", **given)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Gives the exit status and all that was printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with warnings.catch_warnings(action="always", category=DispatchWarning):
            status = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert "Traceback" not in printed.err
        return status, printed.out + printed.err

    return run
