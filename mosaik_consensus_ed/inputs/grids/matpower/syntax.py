"""The syntax tree for the part of MATLAB that MATPOWER's case files use.

`statements` and `expressions` build the tree from a file's text, and `workspace` *follows* it,
which means that it works out what each statement assigns. A `line` in any node is the number of the
line in which the node begins, for messages.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class NotUnderstoodError(Exception):
    """MATLAB code cannot be parsed or followed.

    `reason` completes the message "this MATLAB code cannot be followed, as ...". `line` is 0 if it
    is unknown where the error is raised, and a caller that knows the line then fills it in.
    """

    def __init__(self, reason: str, line: int = 0) -> None:
        super().__init__(reason)
        self.line = line


@dataclass(frozen=True)
class Literal:
    """Text in quotes, or a number or a whole row of numbers as a matrix."""

    value: str | np.ndarray


@dataclass(frozen=True)
class LoneColon:
    """A `:` that stands alone as a subscript, and so selects all rows or all columns."""


@dataclass(frozen=True)
class End:
    """An `end` within a subscript, which stands for the last row or column."""


@dataclass(frozen=True)
class Subscripts:
    """What follows a name in parentheses or braces: subscripts, or a function's arguments."""

    items: list["Expression"]
    in_braces: bool


Step = str | Subscripts
"""One step into a value: the name of a struct's field, or subscripts."""


@dataclass(frozen=True)
class Reference:
    """A variable or a function with the steps that follow it, such as `mpc.bus(:, PD)`."""

    name: str
    steps: list[Step]


@dataclass(frozen=True)
class Operation:
    """An operator with its one or two operands. The range `start:step:stop` has three."""

    symbol: str
    operands: list["Expression"]


class BracketRow(NamedTuple):
    """One row of what is written out in brackets."""

    line: int
    items: list["Expression"]


@dataclass(frozen=True)
class Brackets:
    """A matrix that is written out in `[ ]`, or a cell array in `{ }`."""

    rows: list[BracketRow]
    is_cell_array: bool


Expression = Literal | LoneColon | End | Reference | Operation | Brackets


@dataclass(frozen=True)
class Assignment:
    """A statement such as `x = 1` or `[a, b] = size(x)`, or an expression that stands alone."""

    line: int
    targets: list[Reference]
    """What is assigned to. It is empty for an expression that stands alone."""
    value: Expression


@dataclass(frozen=True)
class If:
    """An `if` statement. An `elseif` is another `If`, as the only statement of `otherwise`."""

    line: int
    condition: Expression
    then: list["Statement"]
    otherwise: list["Statement"]


@dataclass(frozen=True)
class Command:
    """A statement of bare words, such as `return` or `clear x y`."""

    line: int
    name: str
    words: list[str]
    """The words after the name."""


Statement = Assignment | If | Command
