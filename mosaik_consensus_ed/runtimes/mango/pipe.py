"""What passes between the main process and a worker: a line of JSON, and then raw arrays.

The main process writes a command to the worker's standard input, and reads the reply from its
standard output. Both have this one form. The JSON has the length of each array in bytes.

A *worker* is a process of the runtime `mango` that runs some of the agents.
"""

import json
from collections.abc import Sequence
from typing import IO, Any, NamedTuple

import numpy as np

Words = dict[str, Any]
"""A JSON object. The methods of `Worker` say which keys each command and each reply has."""
DEAD_PORT = 0
"""In a command's list of the workers' TCP ports, this stands for a worker that has died."""


class Outgoing(NamedTuple):
    """A command or a reply that is to be written."""

    words: Words
    arrays: Sequence[np.ndarray] = ()


class Incoming(NamedTuple):
    """A command or a reply that has been read."""

    words: Words
    blobs: list[bytes]
    """The bytes of each array."""


def write(stream: IO[bytes], outgoing: Outgoing) -> None:
    """Write one command or reply, and flush it."""
    words, arrays = outgoing
    line = json.dumps(words | {"lengths": [array.nbytes for array in arrays]})
    stream.write(b"".join([line.encode(), b"\n", *(array.tobytes() for array in arrays)]))
    stream.flush()


def read(stream: IO[bytes]) -> Incoming:
    """Wait for one command or reply. Raises `EOFError` if the other process has ended."""
    line = stream.readline()
    if not line.endswith(b"\n"):
        raise EOFError
    words = json.loads(line)
    blobs = [stream.read(length) for length in words["lengths"]]
    if list(map(len, blobs)) != words["lengths"]:
        raise EOFError
    return Incoming(words, blobs)
