"""The record of when each row of a profile starts.

`dated_times.py` makes it for a file with dates, and `step_times.py` for one that counts steps.
`series.py` then uses it to lay the rows over the run's intervals. A *profile* is a file of series
over time.
"""

import datetime
from dataclasses import dataclass

from ...model.arrays import Flags, Floats


@dataclass(frozen=True)
class Times:
    """When each row's interval starts, and what else the file's times tell."""

    instant: Floats
    """Each row's start in seconds since 1970, in UTC. NaN for a time that the clocks skip."""
    is_doubtful: Flags
    """Whether each row is in the hour that clocks repeat, and may be its first or second pass."""
    is_placeholder: Flags
    """Whether each row has no values, and only holds the place of a time that does not exist."""
    time_zone: datetime.tzinfo
    """The time zone in which the results are written."""
    step_s: float | None = None
    """The length that all rows share. None if it is yet to be found from their spacing or ends."""
    length_s: Floats | None = None
    """Each row's own length, if the rows have ends. NaN where it is not known."""
    date_order: str | None = None
    """Either "day-first" or "month-first", if the setting or the dates settle that."""
    states_time_zone: bool = False
    """Whether the file itself gives a time zone or offsets."""
    states_time_label: bool = True
    """Whether the file or a setting says which end of their intervals the times name."""
    names_ends: bool = False
    """Whether each row names the end of its interval, alone or with the start."""
