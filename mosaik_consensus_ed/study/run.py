"""Runs a study into its folder, and says how it ended."""

import asyncio
import contextlib
import contextvars
import signal
import tempfile
import threading
import time
import traceback
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from types import FrameType
from typing import Any

from loguru import logger
from mosaik_api_v3.connection import RemoteException

from ..model.errors import (
    MESSAGE_WIDTH,
    DispatchWarning,
    InputError,
    StudyError,
    clipped,
    listing,
    warn,
)
from ..model.wording import as_typed
from ..operation.recovery import Diverged
from ..results.folders import how_to_go_on, in_use
from ..results.nets import save_net
from ..results.reader import Folder, conclude
from ..results.record import Record
from ..results.writer import FolderWriter
from ..settings import Scenario
from ..simulators.wiring import private
from .resuming import broke_off_at_start, check_can_resume, check_is_free_for_runs, where_to_resume
from .scenario import digests
from .world import Study, load_study, world_of

INTERRUPTED = "The run was interrupted"


class _Interruption(Exception):
    """An ordinary exception, since mosaik swallows KeyboardInterrupt."""


def _is_ours(frame: FrameType) -> bool:
    return Path(frame.f_code.co_filename).is_relative_to(Path(__file__).parents[1])


class _Signals:
    def __init__(self) -> None:
        self.received = False

    def check(self) -> None:
        if self.received:
            raise _Interruption

    def _handle(self, _: int, frame: FrameType | None) -> None:
        """Raised within the event loop's own work, an exception would break its connections."""
        self.received = True
        callers = (caller for caller, _ in traceback.walk_stack(frame))
        if any(caller.f_code.co_name == "step" and _is_ours(caller) for caller in callers):
            self.check()
        with contextlib.suppress(RuntimeError):  # with no loop yet, the first step checks
            private.stop_soon(asyncio.get_running_loop())

    @contextlib.contextmanager
    def caught(self) -> Iterator[None]:
        numbers = (
            (signal.SIGINT, signal.SIGTERM)
            if threading.current_thread() is threading.main_thread()
            else ()
        )
        before = {number: signal.signal(number, self._handle) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)


@contextlib.contextmanager
def _noting_warnings(texts: list[str]) -> Iterator[None]:
    """Show each of the package's warnings once, and note it for the summary."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Any, category: type[Warning], *rest: Any) -> None:
            if category is DispatchWarning:
                if str(message) in texts:
                    return
                texts.append(str(message))
            show(message, category, *rest)

        warnings.showwarning = note  # type: ignore[assignment]
        warnings.simplefilter("always", DispatchWarning)
        yield


@contextlib.contextmanager
def _noting_remote_errors(texts: list[str]) -> Iterator[None]:
    logger.enable("mosaik")
    sink = logger.add(
        lambda message: texts.append(message.record["message"].splitlines()[0]),
        level="ERROR",
        filter="mosaik",
    )
    try:
        yield
    finally:
        logger.remove(sink)
        logger.disable("mosaik")


@contextlib.contextmanager
def _with_remote_errors_as_own() -> Iterator[None]:
    """For a simulator that fails in another process while the world is built."""
    try:
        yield
    except RemoteException as error:
        for kind in (InputError, StudyError):
            if error.remote_type == kind.__name__:
                raise kind(error.remote_msg) from None
        raise


def _failure(
    study: Study, step: int, error: BaseException | None, logged: list[str]
) -> tuple[str, str]:
    """The status of the interval that broke off, and why it did."""
    cause = (
        logged[0]
        if logged
        else f"{type(error).__name__}: {error}"
        if error
        else "mosaik stopped early"
    )
    if str(Diverged()) not in cause:
        cause = clipped(cause.strip().rstrip("."), MESSAGE_WIDTH)  # it may be a whole message
        return "failed", f"a simulator failed ({cause})"
    demand_mw = study.schedule.demand_mw(step)
    most_mw = sum(unit.max_p_mw for unit in study.system.units if unit.in_service)
    if demand_mw > most_mw:
        return (
            "diverged",
            f"the power flow diverged, as the demand of {demand_mw:.6g} MW is above the "
            f"{most_mw:.6g} MW that the units can give",
        )
    return (
        "diverged",
        f"the power flow diverged at a demand of {demand_mw:.6g} MW, whichever dispatch was tried. "
        f"The grid may be unable to carry that demand. Try a smaller {as_typed('load_scale')}",
    )


def _record_failure(
    study: Study, out: Path, error: BaseException | None, logged: list[str], interrupted: bool
) -> str:
    folder = Folder(out)
    step = len(folder.steps)
    if step >= study.schedule.steps:
        return ""
    when = study.schedule.calendar.label(step)
    if interrupted:
        return f"{INTERRUPTED} at {when}. To finish it, {how_to_go_on(folder.summary['settings'])}."
    if isinstance(error, StudyError):  # a file cannot be written
        return f"At {when}, {error}"
    status, why = _failure(study, step, error, logged)
    writer = FolderWriter(out, study.system, folder.summary, step)
    writer.write(
        Record(
            {"time": when, "status": status, "detail": " ".join(why.split())}
            | dict.fromkeys(("rounds", "power_flows", "messages", "numbers_sent"), 0)
        )
    )
    writer.close()
    return f"At {when} {why}."


def run_scenario(
    scenario: Scenario,
    out: Path,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
) -> Folder:
    """A run that breaks off still leaves its folder, whose summary has a `failure`."""
    with in_use(out):
        return _run_into(out, scenario, overwrite, resume, progress)


def _run_into(
    out: Path, scenario: Scenario, overwrite: bool, resume: bool, progress: bool
) -> Folder:
    starts_again = resume and broke_off_at_start(out)
    resume = resume and (out / "summary.json").exists()
    if not (overwrite or resume or starts_again):
        check_is_free_for_runs(out, [out])
    noted: list[str] = []
    with _noting_warnings(noted):
        if scenario.sweep:
            warn(
                f"The sweep over {listing(scenario.sweep)} is left out, and the other settings "
                "are run once. To run it, give a scenario file with it to: consensus-ed sweep"
            )
        study = load_study(scenario)
        about: dict[str, Any] = {"settings": scenario.as_json(), "inputs": digests(scenario)}
        context = {"study": about, "progress": progress}
        earlier_s = 0.0
        if resume:
            folder = Folder(out)
            check_can_resume(folder, about)
            if folder.summary["complete"]:
                return folder
            place = where_to_resume(folder, study.system.units)
            context["resume"] = place
            earlier_s = folder.summary.get("run_time_s", 0.0)
            if place and place["step"] == study.schedule.steps:
                return conclude(out, failure="")
        about["warnings"] = noted
        failure, run_time_s, error = _run_beside_any_loop(study, out, context)
        for text in Folder(out).summary["warnings"] if scenario.processes else ():
            warn(text)
    try:
        folder = conclude(out, failure=failure, run_time_s=earlier_s + run_time_s, warnings=noted)
    except StudyError as later:
        raise (error if isinstance(error, StudyError) else later) from None
    if isinstance(error, InputError):
        raise error
    return folder


Ending = tuple[str, float, Exception | None]
"""The failure in words, the run's seconds, and what was raised."""


def _run_beside_any_loop(study: Study, out: Path, context: dict[str, Any]) -> Ending:
    """A notebook's thread already runs an event loop, and mosaik needs one of its own."""
    signals = _Signals()
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        with ThreadPoolExecutor(1) as pool:
            run = partial(_run_world, study, out, context, signals)
            ending = pool.submit(contextvars.copy_context().run, run)
            try:
                return ending.result()
            except (KeyboardInterrupt, asyncio.CancelledError):
                signals.received = True
                return ending.result()
    return _run_world(study, out, context, signals)


def _run_world(study: Study, out: Path, context: dict[str, Any], signals: _Signals) -> Ending:
    error = None
    logged: list[str] = []
    with (
        tempfile.TemporaryDirectory() as scratch,
        _with_remote_errors_as_own(),
        world_of(study, out, context, Path(scratch), signals.check) as run,
    ):
        save_net(out, study.system.net, study.schedule.course)
        started = time.perf_counter()
        try:
            with (
                signals.caught(),
                _noting_remote_errors(logged)
                if study.scenario.processes
                else contextlib.nullcontext(),
            ):
                run()
        except Exception as caught:  # whatever a simulator raises, the results so far are kept
            error = caught
        run_time_s = time.perf_counter() - started
    return _record_failure(study, out, error, logged, signals.received), run_time_s, error
