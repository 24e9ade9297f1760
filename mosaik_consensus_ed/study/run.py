"""Runs a study into its result folder, and says how it ended.

`run_scenario` is behind both the command `consensus-ed run` and `run_study`. It reads the study's
files, finds where to go on if the run is resumed, runs the mosaik world, and *concludes* the
folder, which completes its summary. Whatever ends a run early, the results so far are kept.

A *study* is a run for which the package builds the mosaik world itself, and its *scenario* is the
whole set of its settings. A *sweep* runs a study with every combination of some settings' values.
"""

import asyncio
import contextlib
import contextvars
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..model.errors import DispatchWarning, InputError, StudyError, listing, warn
from ..results.folders import how_to_go_on, in_use
from ..results.nets import save_net
from ..results.reader import ResultFolder, conclude
from ..settings import Scenario
from ..simulators.context import Context, StudyDescription
from .failures import (
    diagnose,
    noting_remote_errors,
    unwrapping_remote_errors,
    write_failed_interval,
)
from .input_files import digests
from .interrupts import Interrupts
from .loading import Study, load_study
from .resuming import broke_off_at_start, check_can_resume, check_is_free_for_runs, where_to_resume
from .world import world_of

INTERRUPTED = "The run was interrupted"
"""The words with which the summary's `failure` begins if a signal ended the run."""


class _Ending(NamedTuple):
    """How the run of a study's world ended."""

    failure: str
    """Why it broke off, in sentences. It is empty if every interval has its row."""
    run_time_s: float
    error: Exception | None
    """The exception that ended it, if any."""


def run_scenario(
    scenario: Scenario,
    out: Path,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
) -> ResultFolder:
    """Run a study, and return its result folder `out`.

    A run that breaks off still leaves its folder, whose summary then has a `failure`.
    """
    with in_use(out):
        starts_again = resume and broke_off_at_start(out)
        goes_on = resume and (out / "summary.json").exists()
        if not (overwrite or goes_on or starts_again):
            check_is_free_for_runs(out, [out])
        return _run_into(out, scenario, goes_on, progress)


def _run_into(out: Path, scenario: Scenario, goes_on: bool, progress: bool) -> ResultFolder:
    """Run a study in a folder that it may write. With `goes_on`, finish the run that is there."""
    warning_texts: list[str] = []
    with noting_warnings(warning_texts):
        _warn_if_sweep_is_left_out(scenario)
        study = load_study(scenario)
        description = StudyDescription(
            settings=scenario.as_json(), inputs=digests(scenario), warnings=warning_texts
        )

        resume_point = None
        earlier_run_time_s = 0.0
        if goes_on:
            folder = ResultFolder(out)
            check_can_resume(folder, description)
            if folder.summary["complete"]:
                return folder
            resume_point = where_to_resume(folder, study.system.units)
            earlier_run_time_s = folder.summary.get("run_time_s", 0.0)
            if resume_point and resume_point["step"] == study.schedule.steps:
                return conclude(out, failure="")  # only the summary was left to write

        context = Context(study=description, progress=progress, resume=resume_point)
        ending = _run_beside_any_loop(study, out, context)
        if scenario.processes:
            # The dispatch's own process has shown no warnings, and has left them in the summary.
            for text in ResultFolder(out).summary["warnings"]:
                warn(text)
    return _conclude_run(out, ending, earlier_run_time_s, warning_texts)


def _warn_if_sweep_is_left_out(scenario: Scenario) -> None:
    """Warn that a single run does not make the sweep that its scenario file has."""
    if scenario.sweep:
        warn(
            f"The sweep over {listing(scenario.sweep)} is left out, and the other settings "
            "are run once. To run it, give a scenario file with it to: consensus-ed sweep"
        )


@contextlib.contextmanager
def noting_warnings(texts: list[str]) -> Iterator[None]:
    """Show each of the package's warnings only once within this block, and add it to `texts`."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note_and_show(message: Warning | str, category: type[Warning], *rest: Any) -> None:
            if category is DispatchWarning:
                if str(message) in texts:
                    return
                texts.append(str(message))
            show(message, category, *rest)

        warnings.showwarning = note_and_show  # type: ignore[assignment]
        warnings.simplefilter("always", DispatchWarning)
        yield


def _conclude_run(
    out: Path, ending: _Ending, earlier_run_time_s: float, warning_texts: list[str]
) -> ResultFolder:
    """Complete the folder's summary. If a wrong input ended the run, then raise that error."""
    run_time_s = earlier_run_time_s + ending.run_time_s
    try:
        folder = conclude(
            out, failure=ending.failure, run_time_s=run_time_s, warnings=warning_texts
        )
    except StudyError as error_of_summary:
        # If the run itself could not write a file, that first error is the one to tell.
        if isinstance(ending.error, StudyError):
            raise ending.error from None
        raise error_of_summary from None
    if isinstance(ending.error, InputError):
        raise ending.error
    return folder


def _has_running_loop() -> bool:
    """Whether this thread already runs an event loop, as a notebook's does."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def _run_beside_any_loop(study: Study, out: Path, context: Context) -> _Ending:
    """Run the world, in a new thread if this one already runs an event loop.

    mosaik needs an event loop of its own, and a thread can run only one.
    """
    interrupts = Interrupts()
    run_world = partial(_run_world, study, out, context, interrupts)
    if not _has_running_loop():
        return run_world()
    with ThreadPoolExecutor(1) as pool:
        ending = pool.submit(contextvars.copy_context().run, run_world)
        try:
            return ending.result()
        except (KeyboardInterrupt, asyncio.CancelledError):
            # Only this thread hears of the interrupt. The run ends before its next interval.
            interrupts.received = True
            return ending.result()


def _run_world(study: Study, out: Path, context: Context, interrupts: Interrupts) -> _Ending:
    """Build the study's world, run it until it ends in any way, and shut it down."""
    error = None
    logged_errors: list[str] = []
    with (
        tempfile.TemporaryDirectory() as scratch,
        unwrapping_remote_errors(),
        world_of(study, out, context, Path(scratch), interrupts.raise_if_received) as run,
    ):
        save_net(out, study.system.net, study.schedule.course)
        started = time.perf_counter()
        try:
            with interrupts.caught(), contextlib.ExitStack() as listening:
                if study.scenario.processes:
                    listening.enter_context(noting_remote_errors(logged_errors))
                run()
        except Exception as caught:  # whatever a simulator raises, the results so far are kept
            error = caught
        run_time_s = time.perf_counter() - started
    failure = _record_failure(study, out, error, logged_errors, interrupts.received)
    return _Ending(failure, run_time_s, error)


def _record_failure(
    study: Study,
    out: Path,
    error: Exception | None,
    logged_errors: list[str],
    is_interrupted: bool,
) -> str:
    """Say why the run broke off, or nothing if it did not. An interval that failed gets a row."""
    folder = ResultFolder(out)
    step = len(folder.steps)
    if step >= study.schedule.steps:
        return ""
    when = study.schedule.calendar.label(step)
    if is_interrupted:
        return f"{INTERRUPTED} at {when}. To finish it, {how_to_go_on(folder.summary['settings'])}."
    if isinstance(error, StudyError):  # a file cannot be written
        return f"At {when}, {error}"
    failure = diagnose(study, step, error, logged_errors)
    write_failed_interval(study, folder, step, failure)
    return f"At {when} {failure.reason}."
