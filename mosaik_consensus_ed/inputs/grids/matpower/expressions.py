"""MATLAB text to expressions. Within brackets, a space may part two of them."""

import re

import numpy as np

from .scanner import Scanner
from .syntax import (
    Brackets,
    Expression,
    Last,
    Literal,
    NotUnderstoodError,
    Operation,
    Reference,
    Subscripts,
    Whole,
)

NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
_FIELD = re.compile(rf"\.({NAME.pattern})", re.ASCII)
_NUMBER = re.compile(r"(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)
_TEXT = re.compile(r"'((?:[^'\n]|'')*+)'|\"((?:[^\"\n]|\"\")*+)\"")
_PLAIN = r"[+-]?+(?:(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?+[0-9]++)?+|[Ii]nf)"
_ROW_ENDS = r"(?=[ \t]*+[;\n%\]}])"
# Nearly every row is of these two kinds, and large cases need them read in one step.
_NUMBER_ROW = re.compile(rf"{_PLAIN}(?:(?:[ \t]*+,[ \t]*+|[ \t]++){_PLAIN})*+{_ROW_ENDS}")
_TEXT_ROW = re.compile(rf"'([^'\n]*+)'{_ROW_ENDS}")
_ROW_BREAK = re.compile(r"[;\n]")
_ITEM_ENDS = re.compile(r"[,;\n\]}]|\Z")
_WHOLE = re.compile(r":(?=\s*[,)}])")
_OPENING = re.compile(r"[({]")
_PREFIX = re.compile(r"[+-]|[~!](?!=)")
_SIGN_OF_NEXT_ITEM = re.compile(r"[+-](?!\s)")
_TRANSPOSE = re.compile(r"\.?'")
_POWER = re.compile(r"\.?\^")
# From the loosest to the tightest. Octave's ++ and -- change a variable, so they match nothing.
_LEVELS = [
    re.compile(symbols)
    for symbols in (
        r"\|\|",
        "&&",
        r"\|(?!\|)",
        "&(?!&)",
        "[<>=~!]=|[<>]",
        ":",
        r"\+(?!\+)|-(?!-)",
        r"\.?[*/]",
    )
]


def expression(scanner: Scanner, in_brackets: bool = False, level: int = 0) -> Expression:
    if level == len(_LEVELS):
        return _signed(scanner, in_brackets)
    tree, has_start = expression(scanner, in_brackets, level + 1), False
    while not (in_brackets and scanner.follows_space and scanner.sees(_SIGN_OF_NEXT_ITEM)):
        if not (symbol := scanner.take(_LEVELS[level])):
            break
        right = expression(scanner, in_brackets, level + 1)
        if has_start and isinstance(tree, Operation):  # start:step:stop is one operation
            tree, has_start = Operation(":", [*tree.operands, right]), False
        else:
            tree = Operation(symbol[0].replace("!", "~"), [tree, right])
            has_start = symbol[0] == ":"
    return tree


def _signed(scanner: Scanner, in_brackets: bool, is_exponent: bool = False) -> Expression:
    if prefix := scanner.take(_PREFIX):
        if prefix[0] in "+-" and prefix.string.startswith(prefix[0], prefix.end()):
            raise NotUnderstoodError(f"'{prefix[0] * 2}' has two meanings", scanner.line)
        if in_brackets and prefix.string.startswith("...", prefix.end()):
            raise NotUnderstoodError("a sign before '...' has two meanings", scanner.line - 1)
        operand = _signed(scanner, in_brackets, is_exponent)
        if is_exponent and scanner.sees(_POWER):
            raise NotUnderstoodError("this chain of powers needs parentheses", scanner.line)
        return Operation(prefix[0].replace("!", "~"), [operand])
    tree = _operand(scanner, in_brackets)
    while not is_exponent:
        if power := scanner.take(_POWER):
            tree = Operation(power[0], [tree, _signed(scanner, in_brackets, is_exponent=True)])
        elif not (in_brackets and scanner.follows_space) and scanner.take(_TRANSPOSE):
            tree = Operation("'", [tree])
        else:
            break
    return tree


def _operand(scanner: Scanner, in_brackets: bool) -> Expression:
    if number := scanner.take(_NUMBER):
        return Literal(np.array([[float(number[0].lower().replace("d", "e"))]]))
    if text := scanner.take(_TEXT):
        return Literal(text[1] or text[2] or "")
    if name := scanner.take(NAME):
        return Last() if name[0] == "end" else Reference(name[0], _steps(scanner, in_brackets))
    if scanner.take_mark("("):
        inner = expression(scanner)
        scanner.expect(")")
        return inner
    for opening, closing in ("[]", "{}"):
        if scanner.take_mark(opening):
            return Brackets(_rows(scanner, closing), is_cell=opening == "{")
    raise scanner.unexpected()


def _steps(scanner: Scanner, in_brackets: bool) -> list[str | Subscripts]:
    steps: list[str | Subscripts] = []
    while not (in_brackets and scanner.follows_space):
        if field := scanner.take(_FIELD):
            steps.append(field[1])
        elif opening := scanner.take(_OPENING):
            items: list[Expression] = []
            while not scanner.take_mark(")" if opening[0] == "(" else "}"):
                if items:
                    scanner.expect(",")
                items.append(Whole() if scanner.take(_WHOLE) else expression(scanner))
            steps.append(Subscripts(items, in_braces=opening[0] == "{"))
        else:
            break
    return steps


def _rows(scanner: Scanner, closing: str) -> list[tuple[int, list[Expression]]]:
    rows: list[tuple[int, list[Expression]]] = []
    first_line = scanner.line
    while not scanner.take_mark(closing):
        line = scanner.line
        if scanner.is_done:
            raise NotUnderstoodError(f"no '{closing}' closes this table", first_line)
        if numbers := scanner.take(_NUMBER_ROW):
            row = np.array([numbers[0].replace(",", " ").split()], dtype=float)
            rows.append((line, [Literal(row)]))
        elif text := scanner.take(_TEXT_ROW):
            rows.append((line, [Literal(text[1])]))
        elif not scanner.take(_ROW_BREAK):
            rows.append((line, _items(scanner)))
    return rows


def _items(scanner: Scanner) -> list[Expression]:
    items = []
    while True:
        items.append(expression(scanner, in_brackets=True))
        is_parted = scanner.take_mark(",") or scanner.follows_space
        if ending := scanner.sees(_ITEM_ENDS):
            if ending[0] == ",":
                raise scanner.unexpected()
            return items
        if not is_parted:
            raise scanner.unexpected()
