"""A position in MATLAB text that moves forward."""

import re

from .syntax import NotUnderstoodError

_SPACE = re.compile(r"(?:[^\S\n]+|\.\.\..*\n?|[%#].*)*+")
_BLOCK_MARK = re.compile(r"(?m)^[^\S\n]*+[%#]([{}])[^\S\n]*+$")


def _without_block_comments(text: str) -> str:
    """They may be nested. Lines keep their numbers."""
    kept, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if not depth:
                kept.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                kept.append("\n" * text.count("\n", start, mark.end()))
                start = mark.end()
    if depth:
        raise NotUnderstoodError("no '%}' closes this comment", text.count("\n", 0, start) + 1)
    return "".join(kept) + text[start:]


class Scanner:
    """Always rests on the next thing that is neither space, comment nor continuation."""

    def __init__(self, text: str) -> None:
        self._text = _without_block_comments(text)
        self._at = 0
        self.line = 1
        self.follows_space = False
        self._move_to(0)

    def _move_to(self, end: int) -> None:
        space = _SPACE.match(self._text, end)
        assert space
        self.line += self._text.count("\n", self._at, space.end())
        self._at, self.follows_space = space.end(), space.end() > end

    def sees(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        return pattern.match(self._text, self._at)

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := self.sees(pattern):
            self._move_to(found.end())
        return found

    def take_mark(self, mark: str) -> bool:
        if found := self._text.startswith(mark, self._at):
            self._move_to(self._at + len(mark))
        return found

    def expect(self, mark: str) -> None:
        if not self.take_mark(mark):
            raise self.unexpected()

    @property
    def is_done(self) -> bool:
        return self._at == len(self._text)

    def unexpected(self) -> NotUnderstoodError:
        rest = self._text[self._at : self._at + 24].partition("\n")[0].strip()
        ending = "the file ends too early" if self.is_done else "the line ends too early"
        return NotUnderstoodError(f"{rest!r} is not expected here" if rest else ending, self.line)
