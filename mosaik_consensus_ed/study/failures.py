"""Finds out why a study's world broke off, and writes that as the last row of its results.

A simulator in the study's own process fails with an exception. The exception of one in another
process is harder to get: while the world is built, mosaik wraps it in a `RemoteException`, and
during the run, mosaik only logs it.

A *study* is a run for which the package builds the mosaik world itself. A *step* is the index of
one of its intervals.
"""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from loguru import logger
from mosaik_api_v3.connection import RemoteException

from ..model.errors import MESSAGE_WIDTH, InputError, StudyError, clipped
from ..model.wording import as_typed
from ..operation.recovery import Diverged
from ..results.reader import ResultFolder
from ..results.record import Record
from ..results.writer import FolderWriter
from .loading import Study

if TYPE_CHECKING:
    from loguru import Message


class Failure(NamedTuple):
    """What went wrong in the interval at which a run broke off."""

    status: str
    """The interval's status: `failed` or `diverged`."""
    reason: str
    """A clause that can follow "At 12:00"."""


@contextlib.contextmanager
def noting_remote_errors(texts: list[str]) -> Iterator[None]:
    """Add to `texts` the first line of each error that mosaik logs within this block."""

    def note(message: "Message") -> None:
        texts.append(message.record["message"].splitlines()[0])

    logger.enable("mosaik")
    sink = logger.add(note, level="ERROR", filter="mosaik")
    try:
        yield
    finally:
        logger.remove(sink)
        logger.disable("mosaik")


@contextlib.contextmanager
def unwrapping_remote_errors() -> Iterator[None]:
    """Raise this package's errors as themselves, if they come from another process."""
    try:
        yield
    except RemoteException as error:
        for error_class in (InputError, StudyError):
            if error.remote_type == error_class.__name__:
                raise error_class(error.remote_msg) from None
        raise


def _cause(error: Exception | None, logged_errors: list[str]) -> str:
    """The first error that mosaik logged for another process, or else this process's own error."""
    if logged_errors:
        return logged_errors[0]
    if error:
        return f"{type(error).__name__}: {error}"
    return "mosaik stopped early"


def _reason_for_divergence(study: Study, step: int) -> str:
    """Why the power flow of this interval may have diverged."""
    demand_mw = study.schedule.demand_mw(step)
    capacity_mw = sum(unit.max_p_mw for unit in study.system.units if unit.in_service)
    if demand_mw > capacity_mw:
        return (
            f"the power flow diverged, as the demand of {demand_mw:.6g} MW is above the "
            f"{capacity_mw:.6g} MW that the units can give"
        )
    return (
        f"the power flow diverged at a demand of {demand_mw:.6g} MW, whichever dispatch was tried. "
        f"The grid may be unable to carry that demand. Try a smaller {as_typed('load_scale')}"
    )


def diagnose(study: Study, step: int, error: Exception | None, logged_errors: list[str]) -> Failure:
    """What went wrong at this interval, judged by what was raised and what mosaik logged."""
    cause = _cause(error, logged_errors)
    # Only the text of an error in another process is known, and not its class.
    if str(Diverged()) in cause:
        return Failure("diverged", _reason_for_divergence(study, step))
    cause = clipped(cause.strip().rstrip("."), MESSAGE_WIDTH)  # it may be a whole message
    return Failure("failed", f"a simulator failed ({cause})")


def write_failed_interval(study: Study, folder: ResultFolder, step: int, failure: Failure) -> None:
    """Add a row to the folder's steps.csv for the interval at which the run broke off."""
    record = Record(
        {
            "time": study.schedule.calendar.label(step),
            "status": failure.status,
            "detail": " ".join(failure.reason.split()),
            "rounds": 0,
            "power_flows": 0,
            "messages": 0,
            "numbers_sent": 0,
        }
    )
    writer = FolderWriter(folder.path, study.system, folder.summary, step)
    writer.write(record)
    writer.close()
