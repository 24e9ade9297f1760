"""MATLAB text to statements."""

import re

from .expressions import NAME, expression
from .scanner import Scanner
from .syntax import Assignment, Choice, Command, NotUnderstoodError, Reference, Statement

_BREAK = re.compile(r"[;,\n]")
_FUNCTION = re.compile(r"function\b")
_NAMES = r"(?:[\w \t,~]|\.\.\..*\n)*+"
_OUTPUTS = re.compile(rf"(?:\[({_NAMES})\]|(\w+))[ \t]*=(?!=)")
_SEVERAL_TARGETS = re.compile(rf"\[({_NAMES})\][ \t]*=(?!=)")
# A file that is saved under another name often gets that name here, valid or not.
_SIGNATURE = re.compile(rf"[\w.-]+[ \t]*(?:\({_NAMES}\))?")
_IF = re.compile(r"if\b")
_BLOCK_ENDS = re.compile(r"(?:end|endif|endfunction|else|elseif)\b")
_COMMAND = re.compile(
    r"(return|clear|clearvars|clc|close|format|warning)\b([\w \t]*+)(?=[;,\n%#]|\Z)"
)
_OTHER_KEYWORD = re.compile(
    r"(?:for|parfor|while|do|switch|try|unwind_protect|global|persistent|function)\b"
)


def parse(text: str) -> tuple[list[str], list[Statement]]:
    """The names that the file's function returns, if it is one, and what it does."""
    scanner = Scanner(text)
    try:
        _skip_breaks(scanner)
        outputs = _header(scanner)
        body = _block(scanner)
    except RecursionError:
        raise NotUnderstoodError("this is nested too deeply", scanner.line) from None
    if (ending := scanner.sees(_BLOCK_ENDS)) and ending[0] in ("end", "endfunction"):
        scanner.take(_BLOCK_ENDS)
        _skip_breaks(scanner)
    if not scanner.is_done:
        raise scanner.unexpected()
    return outputs, body


def _skip_breaks(scanner: Scanner) -> None:
    while scanner.take(_BREAK):
        pass


def _names_in(text: str) -> list[str]:
    return re.findall(rf"{NAME.pattern}|~", re.sub(r"\.\.\..*", " ", text))


def _header(scanner: Scanner) -> list[str]:
    if not scanner.take(_FUNCTION):
        return []
    outputs = scanner.take(_OUTPUTS)
    if not scanner.take(_SIGNATURE):
        raise scanner.unexpected()
    return _names_in(outputs[1] or outputs[2] or "") if outputs else []


def _block(scanner: Scanner) -> list[Statement]:
    body: list[Statement] = []
    _skip_breaks(scanner)
    while not (scanner.is_done or scanner.sees(_BLOCK_ENDS)):
        body.append(_statement(scanner))
        if not (scanner.is_done or scanner.sees(_BREAK) or scanner.sees(_BLOCK_ENDS)):
            raise scanner.unexpected()
        _skip_breaks(scanner)
    return body


def _statement(scanner: Scanner) -> Statement:
    line = scanner.line
    if keyword := scanner.sees(_OTHER_KEYWORD):
        raise NotUnderstoodError(f"'{keyword[0]}' is not supported here", line)
    if scanner.take(_IF):
        return _choice(scanner, line)
    if command := scanner.take(_COMMAND):
        return Command(line, command[1], command[2].split())
    if several := scanner.take(_SEVERAL_TARGETS):
        targets = [Reference(name, []) for name in _names_in(several[1])]
        return Assignment(line, targets, expression(scanner))
    first = expression(scanner)
    if isinstance(first, Reference) and scanner.take_mark("="):
        return Assignment(line, [first], expression(scanner))
    return Assignment(line, [], first)


def _choice(scanner: Scanner, line: int) -> Choice:
    condition, then = expression(scanner), _block(scanner)
    next_line, ending = scanner.line, scanner.take(_BLOCK_ENDS)
    if ending and ending[0] == "elseif":
        return Choice(line, condition, then, [_choice(scanner, next_line)])
    otherwise = []
    if ending and ending[0] == "else":
        otherwise, ending = _block(scanner), scanner.take(_BLOCK_ENDS)
    if not ending or ending[0] not in ("end", "endif"):
        raise NotUnderstoodError("no 'end' closes this 'if'", line)
    return Choice(line, condition, then, otherwise)
