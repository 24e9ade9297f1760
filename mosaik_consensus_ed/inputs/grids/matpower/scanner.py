"""The scanner that the parsers of MATLAB case files read their text through.

There is no list of tokens, as in MATLAB the meaning of a space or a quote depends on where it
stands. Instead, the parsers in `statements` and `expressions` ask whether a pattern comes next.
"""

import re

from .syntax import NotUnderstoodError

# What is skipped: white space within a line, `...` with the rest of its line, and a comment.
_SKIPPED = re.compile(r"(?:[^\S\n]+|\.\.\..*\n?|[%#].*)*+")
# A line that holds only `%{` or `%}`, and so opens or closes a block comment. Octave also has `#`.
_BLOCK_COMMENT_MARK = re.compile(r"(?m)^[^\S\n]*+[%#]([{}])[^\S\n]*+$")
# An error quotes at most this much of the text that was not expected.
_MAX_QUOTED_CHARACTERS = 24


class Scanner:
    """A position in MATLAB text that only moves forward.

    It always rests on the next thing that is no space, comment or continuation. The end of a line
    is not skipped, as it ends a statement or a row.
    """

    def __init__(self, text: str) -> None:
        self._text = _without_block_comments(text)
        self._position = 0
        self.line = 1
        """The number of the line that the position is in."""
        self.follows_space = False
        """Whether anything was skipped just before the position."""
        self._move_to(0)

    @property
    def is_done(self) -> bool:
        """Whether the whole text has been read."""
        return self._position == len(self._text)

    def sees(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Return the pattern's match if it comes next, and stay in place."""
        return pattern.match(self._text, self._position)

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Return the pattern's match if it comes next, and move past it."""
        match = self.sees(pattern)
        if match:
            self._move_to(match.end())
        return match

    def take_mark(self, mark: str) -> bool:
        """Move past this literal text if it comes next, and return whether it did."""
        comes_next = self._text.startswith(mark, self._position)
        if comes_next:
            self._move_to(self._position + len(mark))
        return comes_next

    def expect(self, mark: str) -> None:
        """Move past this literal text, or raise an error if something else comes next."""
        if not self.take_mark(mark):
            raise self.unexpected()

    def unexpected(self) -> NotUnderstoodError:
        """Return the error which says that what comes next does not belong here."""
        ahead = self._text[self._position : self._position + _MAX_QUOTED_CHARACTERS]
        rest_of_line = ahead.partition("\n")[0].strip()
        if rest_of_line:
            reason = f"{rest_of_line!r} is not expected here"
        elif self.is_done:
            reason = "the file ends too early"
        else:
            reason = "the line ends too early"
        return NotUnderstoodError(reason, self.line)

    def _move_to(self, position: int) -> None:
        """Move to a position in the text, and on past any space or comment there."""
        skipped = _SKIPPED.match(self._text, position)
        assert skipped  # the pattern also matches empty text
        self.line += self._text.count("\n", self._position, skipped.end())
        self.follows_space = skipped.end() > position
        self._position = skipped.end()


def _without_block_comments(text: str) -> str:
    """Replace each block comment by empty lines, so that all other lines keep their numbers.

    Block comments may be nested.
    """
    pieces = []
    piece_start = 0  # where the present piece of code, or the outermost open comment, begins
    depth = 0
    for mark in _BLOCK_COMMENT_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                pieces.append(text[piece_start : mark.start()])
                piece_start = mark.start()
            depth += 1
        elif depth > 0:
            depth -= 1
            if depth == 0:
                line_break_count = text.count("\n", piece_start, mark.end())
                pieces.append("\n" * line_break_count)
                piece_start = mark.end()
    if depth > 0:
        opening_line = text.count("\n", 0, piece_start) + 1
        raise NotUnderstoodError("no '%}' closes this comment", opening_line)
    pieces.append(text[piece_start:])
    return "".join(pieces)
