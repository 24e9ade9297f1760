"""Follows a page of the manual as its reader would."""

import itertools
import math
import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import NamedTuple

from tests.helpers.paths import ROOT

_FENCE = re.compile(r"^( *)```(\w+)\n(.*?)^\1```$", re.M | re.S)
_NUMBER = re.compile(r"([+-]?\d[\d,]*(?:\.\d+)?(?:e[+-]?\d+)?)")


class Block(NamedTuple):
    before: str
    """The text since the last block."""
    language: str
    code: str


def blocks_of(page):
    text, end = (ROOT / page).read_text("utf-8"), 0
    for found in _FENCE.finditer(text):
        yield Block(text[end : found.start()], found[2], textwrap.dedent(found[3]))
        end = found.end()


def _is_like(shown, printed):
    """Word by word. A number may be off by 0.1%."""
    shown, printed = (_NUMBER.sub(r" \1 ", text).split() for text in (shown, printed))
    return len(shown) == len(printed) and all(
        word == other
        or (
            _NUMBER.fullmatch(word)
            and _NUMBER.fullmatch(other)
            and math.isclose(*(float(n.replace(",", "")) for n in (word, other)), rel_tol=1e-3)
        )
        for word, other in zip(shown, printed, strict=True)
    )


def shows(shown, printed):
    """A line `…` stands for any lines."""
    lines, may_skip = iter(printed.splitlines()), False
    for line in shown.splitlines():
        candidates = lines if may_skip else itertools.islice(lines, 1)
        if not ((may_skip := line == "…") or any(_is_like(line, other) for other in candidates)):
            return False
    return may_skip or next(lines, None) is None


def _patch(path, diff):
    old, new = (
        "".join(line[1:] for line in diff.splitlines(True) if line[0] != other) for other in "+-"
    )
    text = path.read_text("utf-8")
    assert text.count(old) == 1, f"{path.name} does not have this once:\n{old}"
    path.write_text(text.replace(old, new), "utf-8")


def _output_of(block, folder):
    command = ["bash", "-ec"] if block.language == "sh" else [sys.executable, "-c"]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [*command, block.code],
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        encoding="utf-8",
        check=False,
    )
    assert done.returncode == 0, f"{block.code}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def follow(blocks, folder):
    """Saves, changes, runs or compares each block, and then yields it with the last output."""
    printed, changed = "", None
    for block in blocks:
        if saved := re.search(r"Save \w+ as `(\S+)`:\s*$", block.before):
            (changed := folder / saved[1]).write_text(block.code, "utf-8")
        elif block.language == "diff":
            names = re.findall(r"`(\S+\.py)`", block.before)
            _patch(changed := folder / names[-1] if names else changed, block.code)
        elif block.language == "text":
            assert shows(block.code, printed), f"{block.code}\nbut the reader sees\n{printed}"
        else:
            assert block.language in ("sh", "python"), f"nothing is done with\n{block.code}"
            printed = _output_of(block, folder)
        yield block, printed
