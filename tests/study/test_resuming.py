"""A run that broke off is told how to go on, and that advice works."""

import contextlib
import signal

import pytest

from mosaik_consensus_ed import (
    DispatchWarning,
    InputError,
    StudyError,
    add_dispatch,
    open_results,
    run_study,
)
from tests.helpers.grids import case
from tests.helpers.worlds import new_world, start_grid

resource = pytest.importorskip("resource")
pytestmark = pytest.mark.filterwarnings("ignore::mosaik_consensus_ed.DispatchWarning")
UNITS = [{"linear_cost": 10, "max_p_mw": 9}] * 2
SMALL = {"units": UNITS, "demand_mw": 5, "method": "lambda-iteration", "reference": "none"}
CASE9 = ("--grid", "case9", "--lossless", "--reference", "none")


@contextlib.contextmanager
def files_of_at_most(size_bytes):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def advice(error):
    return [word for word in ("resume", "overwrite") if f"{word}=True" in str(error.value)]


@pytest.mark.parametrize("size_bytes", [0, 500, 1500, 6000])
def test_a_full_disk_at_any_point_can_be_resumed(tmp_path, size_bytes):
    settings = SMALL | {"steps": 60, "out": tmp_path / "out"}
    with pytest.raises(StudyError) as error, files_of_at_most(size_bytes):
        run_study(**settings)
    assert advice(error) == ["resume"]
    with pytest.raises(InputError, match="not empty") as error:
        run_study(**settings)
    assert "resume" in advice(error)
    assert list(run_study(resume=True, **settings).steps.cost_per_h) == pytest.approx([50] * 60)


@pytest.mark.slow
def test_so_can_one_that_another_process_met(tmp_path):
    settings = SMALL | {"processes": True, "out": tmp_path}
    with pytest.raises(StudyError, match="resume=True"), files_of_at_most(500):
        run_study(**settings)
    assert run_study(resume=True, **settings).complete


def test_a_run_that_saved_no_settings_asks_for_them(cli):
    with files_of_at_most(500):
        status, printed = cli("run", *CASE9, "--out", "out")
    assert (status, "the same settings and --out, and --resume" in printed) == (1, True)
    status, printed = cli("run", "--out", "out", "--resume")
    assert (status, "Give them again" in printed) == (2, True)
    assert cli("run", *CASE9, "--out", "out", "--resume")[0] == 0


def test_a_comparison_is_resumed_as_a_whole(cli):
    words = "compare", *CASE9, "--methods", "lambda-iteration", "--out", "out"
    with files_of_at_most(500):
        assert "--resume" in cli(*words)[1]
    assert "--resume" in cli(*words)[1]
    assert cli(*words, "--resume")[0] == 0


def test_a_table_that_was_cut_off_in_its_first_line_is_begun_anew(tmp_path):
    settings = {"grid": "case9", "steps": 3, "reference": "none", "out": tmp_path}
    whole = run_study(**settings).voltages
    steps = (tmp_path / "steps.csv").read_text().splitlines(keepends=True)
    (tmp_path / "steps.csv").write_text("".join(steps[:2]))
    (tmp_path / "voltages.csv").write_text("time,bu")
    (tmp_path / "convergence.csv").write_text("")
    assert list(run_study(resume=True, **settings).voltages) == list(whole)


@pytest.mark.parametrize("size_bytes", [500, 6000])
def test_a_stepped_run_on_a_full_disk_is_told_to_start_again(tmp_path, size_bytes):
    settings = SMALL | {"coupling": "stepped", "steps": 60, "out": tmp_path / "out"}
    with pytest.raises(StudyError) as error, files_of_at_most(size_bytes):
        run_study(**settings)
    assert advice(error) == ["overwrite"]
    assert run_study(overwrite=True, **settings).complete
    assert run_study(resume=True, **settings).complete


@pytest.mark.parametrize(("coupling", "word"), [("settled", "resume"), ("stepped", "overwrite")])
def test_an_interrupted_run_is_told_what_works(tmp_path, coupling, word):
    calls = []

    def halves(*_):
        calls.append(1)
        if len(calls) == 4:
            signal.raise_signal(signal.SIGINT)
        return {"unit:0": 2.5, "unit:1": 2.5}

    settings = SMALL | {"method": halves, "coupling": coupling, "steps": 9, "out": tmp_path}
    with pytest.raises(KeyboardInterrupt) as error:
        run_study(**settings)
    assert advice(error) == [word]
    with pytest.raises(InputError, match="not empty") as error:
        run_study(**settings)
    assert advice(error)[0] == word
    assert len(run_study(**settings, **{word: True}).steps) == 9


@pytest.mark.parametrize("name", ["notes.txt", "units.csv", "steps.csv"])
@pytest.mark.parametrize("resume", [False, True])
def test_a_folder_of_other_files_is_not_offered_a_resume(tmp_path, name, resume):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="not empty") as error:
        run_study(**SMALL, out=tmp_path, resume=resume)
    assert (advice(error), (tmp_path / name).read_text()) == (["overwrite"], "mine")


@pytest.mark.coupling
def test_nor_is_the_folder_of_a_users_world(tmp_path):
    with new_world() as world:
        add_dispatch(world, start_grid(world, case("case9")), out=tmp_path)
        world.run(900, print_progress=False)
    with pytest.raises(InputError, match="not empty") as error:
        run_study(**SMALL, out=tmp_path)
    assert advice(error) == ["overwrite"]
    with pytest.raises(InputError, match="world of your own, which cannot be resumed"):
        run_study(**SMALL, out=tmp_path, resume=True)
    assert open_results(tmp_path).complete


def test_a_resume_without_a_folder_says_that_it_starts_anew(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(DispatchWarning, match="no folder to go on with"):
        run_study(**SMALL, resume=True)
