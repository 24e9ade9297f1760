"""The parser for the statements of a MATLAB case file.

It knows a function's header, assignments, `if`, and a few commands, in MATLAB's and in Octave's
spelling. Loops and other keywords are refused. `expressions` parses what lies within a statement,
and `syntax` defines the tree that results.
"""

import re
from typing import NamedTuple

from .expressions import NAME, parse_expression
from .scanner import Scanner
from .syntax import Assignment, Command, If, NotUnderstoodError, Reference, Statement

_STATEMENT_BREAK = re.compile(r"[;,\n]")
# Names with commas or spaces between, perhaps continued over lines. A `~` is a name left unused.
_NAME_LIST = r"(?:[\w \t,~]|\.\.\..*\n)*+"

_FUNCTION = re.compile(r"function\b")
# As in `[baseMVA, bus] =` or `mpc =`. The first group is a list, and the second a single name.
_OUTPUTS = re.compile(rf"(?:\[({_NAME_LIST})\]|(\w+))[ \t]*=(?!=)")
# A function's name and parameters. The name is often a copy of the file's name, so dots and hyphens
# are accepted in it, although MATLAB would not allow them.
_SIGNATURE = re.compile(rf"[\w.-]+[ \t]*(?:\({_NAME_LIST}\))?")

# As in `[PQ, PV] =`.
_SEVERAL_TARGETS = re.compile(rf"\[({_NAME_LIST})\][ \t]*=(?!=)")
_IF = re.compile(r"if\b")
_BLOCK_END = re.compile(r"(?:end|endif|endfunction|else|elseif)\b")
# The first group is the command, and the second the words after it.
_COMMAND = re.compile(
    r"(return|clear|clearvars|clc|close|format|warning)\b([\w \t]*+)(?=[;,\n%#]|\Z)"
)
_UNSUPPORTED_KEYWORD = re.compile(
    r"(?:for|parfor|while|do|switch|try|unwind_protect|global|persistent|function)\b"
)


class Program(NamedTuple):
    """A parsed .m file."""

    output_names: list[str]
    """The variables that the file's function returns. A script has none."""
    statements: list[Statement]


def parse(text: str) -> Program:
    """Parse the whole text of an .m file, or raise a NotUnderstoodError."""
    scanner = Scanner(text)
    try:
        _skip_breaks(scanner)
        output_names = _parse_header(scanner)
        statements = _parse_block(scanner)
    except RecursionError:
        raise NotUnderstoodError("this is nested too deeply", scanner.line) from None
    ending = scanner.sees(_BLOCK_END)
    if ending and ending[0] in ("end", "endfunction"):  # a function may be closed, but need not be
        scanner.take(_BLOCK_END)
        _skip_breaks(scanner)
    if not scanner.is_done:
        raise scanner.unexpected()
    return Program(output_names, statements)


def _skip_breaks(scanner: Scanner) -> None:
    while scanner.take(_STATEMENT_BREAK):
        pass


def _names_in(name_list: str) -> list[str]:
    """Split a list of names, and leave out whatever follows a `...` in its line."""
    without_continuations = re.sub(r"\.\.\..*", " ", name_list)
    return re.findall(rf"{NAME.pattern}|~", without_continuations)


def _parse_header(scanner: Scanner) -> list[str]:
    """Parse a line such as `function mpc = case9`, if it is there, and return its outputs."""
    if not scanner.take(_FUNCTION):
        return []
    outputs = scanner.take(_OUTPUTS)
    if not scanner.take(_SIGNATURE):
        raise scanner.unexpected()
    if not outputs:
        return []
    return _names_in(outputs[1] or outputs[2] or "")


def _is_at_block_end(scanner: Scanner) -> bool:
    return scanner.is_done or bool(scanner.sees(_BLOCK_END))


def _parse_block(scanner: Scanner) -> list[Statement]:
    """Parse statements up to the end of the text, or up to a word such as `end` or `else`."""
    statements: list[Statement] = []
    _skip_breaks(scanner)
    while not _is_at_block_end(scanner):
        statements.append(_parse_statement(scanner))
        if not (scanner.sees(_STATEMENT_BREAK) or _is_at_block_end(scanner)):
            raise scanner.unexpected()
        _skip_breaks(scanner)
    return statements


def _parse_statement(scanner: Scanner) -> Statement:
    """Parse one statement, without the break that ends it."""
    line = scanner.line
    if keyword := scanner.sees(_UNSUPPORTED_KEYWORD):
        raise NotUnderstoodError(f"'{keyword[0]}' is not supported here", line)
    if scanner.take(_IF):
        return _parse_if(scanner, line)
    if command := scanner.take(_COMMAND):
        return Command(line, name=command[1], words=command[2].split())
    if name_list := scanner.take(_SEVERAL_TARGETS):
        targets = [Reference(name, steps=[]) for name in _names_in(name_list[1])]
        return Assignment(line, targets, value=parse_expression(scanner))
    # Only what follows shows whether this expression is assigned to, or stands alone.
    expression = parse_expression(scanner)
    if isinstance(expression, Reference) and scanner.take_mark("="):
        return Assignment(line, targets=[expression], value=parse_expression(scanner))
    return Assignment(line, targets=[], value=expression)


def _parse_if(scanner: Scanner, line: int) -> If:
    """Parse what follows an `if` or an `elseif` in this line, up to and including its `end`."""
    condition = parse_expression(scanner)
    then = _parse_block(scanner)
    ending_line = scanner.line
    ending = _take_block_end(scanner)
    if ending == "elseif":
        return If(line, condition, then, otherwise=[_parse_if(scanner, ending_line)])
    otherwise = []
    if ending == "else":
        otherwise = _parse_block(scanner)
        ending = _take_block_end(scanner)
    if ending not in ("end", "endif"):
        raise NotUnderstoodError("no 'end' closes this 'if'", line)
    return If(line, condition, then, otherwise)


def _take_block_end(scanner: Scanner) -> str | None:
    """Move past the word that ends a block, and return it. Returns None if there is none."""
    ending = scanner.take(_BLOCK_END)
    return ending[0] if ending else None
