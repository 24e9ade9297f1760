"""What passes between the conductor and a worker: a line of JSON, and then raw arrays."""

import json
from typing import IO, Any

import numpy as np


def write(stream: IO[bytes], words: dict[str, Any], *arrays: np.ndarray) -> None:
    head = json.dumps(words | {"lengths": [array.nbytes for array in arrays]})
    stream.write(b"".join([head.encode(), b"\n", *(array.tobytes() for array in arrays)]))
    stream.flush()


def read(stream: IO[bytes]) -> tuple[dict[str, Any], list[bytes]]:
    """Raises `EOFError` if the other process has ended."""
    if not (line := stream.readline()).endswith(b"\n"):
        raise EOFError
    words = json.loads(line)
    blobs = [stream.read(length) for length in words["lengths"]]
    if list(map(len, blobs)) != words["lengths"]:
        raise EOFError
    return words, blobs
