"""The part of MATLAB that case files use, as a tree."""

from dataclasses import dataclass
from typing import Any


class NotUnderstoodError(Exception):
    """Says why, as a clause. Whoever knows the line adds it."""

    def __init__(self, reason: str, line: int = 0) -> None:
        super().__init__(reason)
        self.line = line


@dataclass(frozen=True)
class Literal:
    value: Any


@dataclass(frozen=True)
class Whole:
    """A `:` that stands alone as a subscript."""


@dataclass(frozen=True)
class Last:
    """An `end` within a subscript."""


@dataclass(frozen=True)
class Subscripts:
    items: list["Expression"]
    in_braces: bool


@dataclass(frozen=True)
class Reference:
    """A variable or a function, with the fields and subscripts that follow it."""

    name: str
    steps: list[str | Subscripts]


@dataclass(frozen=True)
class Operation:
    symbol: str
    operands: list["Expression"]


@dataclass(frozen=True)
class Brackets:
    rows: list[tuple[int, list["Expression"]]]
    """Each with its line."""
    is_cell: bool


Expression = Literal | Whole | Last | Reference | Operation | Brackets


@dataclass(frozen=True)
class Assignment:
    line: int
    targets: list[Reference]
    """Empty for an expression that stands alone."""
    value: Expression


@dataclass(frozen=True)
class Choice:
    line: int
    condition: Expression
    then: list["Statement"]
    otherwise: list["Statement"]


@dataclass(frozen=True)
class Command:
    line: int
    name: str
    words: list[str]


Statement = Assignment | Choice | Command
