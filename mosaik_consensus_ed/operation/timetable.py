"""The events that are still to come, and those that have just happened."""

from collections.abc import Sequence

from .events import Event


class Timetable:
    def __init__(self) -> None:
        self.coming: list[Event] = []
        self._happened: list[Event] = []
        self.last_fault_step: int | None = None

    def add(self, events: Sequence[Event]) -> None:
        self.coming = sorted([*self.coming, *events], key=lambda event: event.step)

    def take_due(self, step: int) -> list[Event]:
        if not self.coming or self.coming[0].step > step:
            return []
        due = [event for event in self.coming if event.step <= step]
        del self.coming[: len(due)]
        self._happened += due
        if any(event.kind != "load-step" for event in due):
            self.last_fault_step = step
        return due

    def take_happened(self) -> list[Event]:
        happened, self._happened = self._happened, []
        return happened
