"""The parser for the expressions of a MATLAB case file, by recursive descent.

`statements` calls it, and `syntax` defines the tree that results. Directly within `[ ]` or `{ }`,
a space may separate two items: `[1 -2]` has two, whereas `[1 - 2]` has one. The parameter
`in_brackets` says whether that rule holds.

A *step* is a field's name or subscripts after a name: `mpc.bus(:, PD)` has two steps.
"""

import re

import numpy as np

from .scanner import Scanner
from .syntax import (
    BracketRow,
    Brackets,
    End,
    Expression,
    Literal,
    LoneColon,
    NotUnderstoodError,
    Operation,
    Reference,
    Step,
    Subscripts,
)

NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
_FIELD = re.compile(rf"\.({NAME.pattern})", re.ASCII)
# A dot after digits is no decimal point if it begins an operator such as `.*`, or a `...`.
_NUMBER = re.compile(r"(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)
# Text in single or in double quotes.
_TEXT = re.compile(r"'((?:[^'\n]|'')*+)'|\"((?:[^\"\n]|\"\")*+)\"")

# Nearly every row in brackets holds only plain numbers, or only one text. Large cases need such a
# row to be read in one step.
_PLAIN_NUMBER = r"[+-]?+(?:(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?+[0-9]++)?+|[Ii]nf)"
_COMMA_OR_SPACE = r"(?:[ \t]*+,[ \t]*+|[ \t]++)"
_BEFORE_ROW_END = r"(?=[ \t]*+[;\n%\]}])"
_NUMBER_ROW = re.compile(rf"{_PLAIN_NUMBER}(?:{_COMMA_OR_SPACE}{_PLAIN_NUMBER})*+{_BEFORE_ROW_END}")
_TEXT_ROW = re.compile(rf"'([^'\n]*+)'{_BEFORE_ROW_END}")

_ROW_BREAK = re.compile(r"[;\n]")
_ITEM_END = re.compile(r"[,;\n\]}]|\Z")
_LONE_COLON = re.compile(r":(?=\s*[,)}])")
_SUBSCRIPTS_OPENING = re.compile(r"[({]")
_SIGN_OF_NEXT_ITEM = re.compile(r"[+-](?!\s)")

_PREFIX = re.compile(r"[+-]|[~!](?!=)")
_TRANSPOSE = re.compile(r"\.?'")
_POWER = re.compile(r"\.?\^")
# The operators between two operands, from the loosest to the tightest. Powers are tighter still.
_OPERATORS_BY_LEVEL = [
    re.compile(r"\|\|"),
    re.compile("&&"),
    re.compile(r"\|(?!\|)"),
    re.compile("&(?!&)"),
    re.compile("[<>=~!]=|[<>]"),
    re.compile(":"),
    re.compile(r"\+(?!\+)|-(?!-)"),  # Octave's ++ and -- change a variable, so they match nothing
    re.compile(r"\.?[*/]"),
]


def parse_expression(scanner: Scanner, in_brackets: bool = False, level: int = 0) -> Expression:
    """Parse an expression whose operators bind at least as tightly as those of `level`."""
    if level == len(_OPERATORS_BY_LEVEL):
        return _parse_factor(scanner, in_brackets)
    tree = parse_expression(scanner, in_brackets, level + 1)
    range_so_far: Operation | None = None  # a `start:stop` that a second colon would extend
    while not (_is_after_separator(scanner, in_brackets) and scanner.sees(_SIGN_OF_NEXT_ITEM)):
        operator = scanner.take(_OPERATORS_BY_LEVEL[level])
        if not operator:
            break
        right = parse_expression(scanner, in_brackets, level + 1)
        if range_so_far is not None:  # start:step:stop is one operation
            tree = Operation(":", [*range_so_far.operands, right])
            range_so_far = None
        else:
            tree = Operation(_in_matlab_spelling(operator[0]), [tree, right])
            if tree.symbol == ":":
                range_so_far = tree
    return tree


def _is_after_separator(scanner: Scanner, in_brackets: bool) -> bool:
    """Return whether a space has just been passed that may separate two items."""
    return in_brackets and scanner.follows_space


def _in_matlab_spelling(symbol: str) -> str:
    return symbol.replace("!", "~")  # Octave has both for "not"


def _parse_factor(scanner: Scanner, in_brackets: bool, is_exponent: bool = False) -> Expression:
    """Parse an operand with any signs before it, and any powers and transposes after it.

    With `is_exponent`, no power or transpose after the operand is taken, since
    `a^b^c` means `(a^b)^c`.
    """
    if prefix := scanner.take(_PREFIX):
        _check_prefix_is_clear(scanner, prefix, in_brackets)
        operand = _parse_factor(scanner, in_brackets, is_exponent)
        if is_exponent and scanner.sees(_POWER):
            raise NotUnderstoodError("this chain of powers needs parentheses", scanner.line)
        return Operation(_in_matlab_spelling(prefix[0]), [operand])

    tree = _parse_operand(scanner, in_brackets)
    if is_exponent:
        return tree
    while True:
        if power := scanner.take(_POWER):
            exponent = _parse_factor(scanner, in_brackets, is_exponent=True)
            tree = Operation(power[0], [tree, exponent])
        elif not _is_after_separator(scanner, in_brackets) and scanner.take(_TRANSPOSE):
            tree = Operation("'", [tree])
        else:
            return tree


def _check_prefix_is_clear(scanner: Scanner, prefix: re.Match[str], in_brackets: bool) -> None:
    """Refuse a sign, just taken, that the text right after it gives two possible meanings."""
    symbol = prefix[0]
    text = prefix.string
    if symbol in ("+", "-") and text.startswith(symbol, prefix.end()):
        raise NotUnderstoodError(f"'{symbol}{symbol}' has two meanings", scanner.line)
    if in_brackets and text.startswith("...", prefix.end()):
        # The scanner has already skipped the continuation, and is in the next line.
        raise NotUnderstoodError("a sign before '...' has two meanings", scanner.line - 1)


def _parse_operand(scanner: Scanner, in_brackets: bool) -> Expression:
    """Parse a number, a text, a name with its steps, or whatever stands in any kind of brackets."""
    if number := scanner.take(_NUMBER):
        value = float(number[0].lower().replace("d", "e"))  # MATLAB also takes 1d3 for 1e3
        return Literal(np.array([[value]]))
    if text := scanner.take(_TEXT):
        quote = text[0][0]  # within the text, it is written twice
        return Literal(text[0][1:-1].replace(2 * quote, quote))
    if name := scanner.take(NAME):
        if name[0] == "end":
            return End()
        return Reference(name[0], _parse_steps(scanner, in_brackets))
    if scanner.take_mark("("):
        inner = parse_expression(scanner)
        scanner.expect(")")
        return inner
    if scanner.take_mark("["):
        return Brackets(_parse_rows(scanner, closing="]"), is_cell_array=False)
    if scanner.take_mark("{"):
        return Brackets(_parse_rows(scanner, closing="}"), is_cell_array=True)
    raise scanner.unexpected()


def _parse_steps(scanner: Scanner, in_brackets: bool) -> list[Step]:
    """Parse the fields and subscripts that follow a name, such as `.bus(:, PD)`."""
    steps: list[Step] = []
    while not _is_after_separator(scanner, in_brackets):
        if field := scanner.take(_FIELD):
            steps.append(field[1])
        elif opening := scanner.take(_SUBSCRIPTS_OPENING):
            in_braces = opening[0] == "{"
            closing = "}" if in_braces else ")"
            items: list[Expression] = []
            while not scanner.take_mark(closing):
                if items:
                    scanner.expect(",")
                if scanner.take(_LONE_COLON):
                    items.append(LoneColon())
                else:
                    items.append(parse_expression(scanner))
            steps.append(Subscripts(items, in_braces))
        else:
            break
    return steps


def _parse_rows(scanner: Scanner, closing: str) -> list[BracketRow]:
    """Parse the rows that follow an opening bracket, up to and including the `closing` one."""
    rows = []
    opening_line = scanner.line
    while not scanner.take_mark(closing):
        line = scanner.line
        if scanner.is_done:
            raise NotUnderstoodError(f"no '{closing}' closes this table", opening_line)
        if numbers := scanner.take(_NUMBER_ROW):
            matrix = np.array([numbers[0].replace(",", " ").split()], dtype=float)
            rows.append(BracketRow(line, [Literal(matrix)]))
        elif text := scanner.take(_TEXT_ROW):
            rows.append(BracketRow(line, [Literal(text[1])]))
        elif not scanner.take(_ROW_BREAK):
            rows.append(BracketRow(line, _parse_items(scanner)))
    return rows


def _parse_items(scanner: Scanner) -> list[Expression]:
    """Parse the items of one row in brackets, which commas or spaces separate."""
    items = []
    while True:
        items.append(parse_expression(scanner, in_brackets=True))
        is_separated = scanner.take_mark(",") or scanner.follows_space
        if ending := scanner.sees(_ITEM_END):
            if ending[0] == ",":  # two commas with no item between
                raise scanner.unexpected()
            return items
        if not is_separated:
            raise scanner.unexpected()
