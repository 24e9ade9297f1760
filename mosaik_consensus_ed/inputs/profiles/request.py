"""The settings that say how to read a profile, and which part of it."""

import datetime
from dataclasses import dataclass

from ...model.clock import Calendar, instant_of, zone_named


@dataclass(frozen=True)
class Request:
    start: str | None = None
    steps: int | None = None
    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    fill: str | None = None
    step_s: float | None = None
    encoding: str | None = None
    time_label: str | None = None

    @property
    def zone(self) -> datetime.tzinfo | None:
        return zone_named(self.timezone) if self.timezone else None

    def own_calendar(self, step_s: float) -> Calendar:
        """For where no file gives dates."""
        zone = self.zone or datetime.UTC
        start = instant_of(self.start, zone, "--start", self.date_order) if self.start else 0.0
        return Calendar(start, step_s, zone, self.date_order)
