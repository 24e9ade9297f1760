"""A packet on its way over TCP: sender, receiver, the round in which it is due, and a seal.

The seal is a keyed hash, so that no other program on this machine can speak as an agent.
"""

import hashlib
import hmac
import struct
from typing import Any

from mango.messages.codecs import Codec
from mango.messages.message import MangoMessage

BIN = "bin"
"""The mango agent that gets all that cannot be read."""
_HEAD, _SEAL_BYTES = struct.Struct("<IIQ"), 16


def aid_of(name: int) -> str:
    return f"bus-{name}"


class Envelopes(Codec):
    def __init__(self, key: bytes, own_names: range) -> None:
        super().__init__()
        self._key, self._own_names = key, own_names

    def _seal(self, body: bytes) -> bytes:
        return hashlib.blake2b(body, key=self._key, digest_size=_SEAL_BYTES).digest()

    def encode(self, message: Any) -> bytes:
        *head, packet = message.content
        body = _HEAD.pack(*head) + packet
        return body + self._seal(body)

    def decode(self, data: bytes) -> MangoMessage:
        body, seal = bytes(data[:-_SEAL_BYTES]), bytes(data[-_SEAL_BYTES:])
        if len(body) >= _HEAD.size and hmac.compare_digest(seal, self._seal(body)):
            sender, receiver, due = _HEAD.unpack_from(body)
            if receiver in self._own_names:
                content = sender, receiver, due, body[_HEAD.size :]
                return MangoMessage(content, {"receiver_id": aid_of(receiver)})
        return MangoMessage(None, {"receiver_id": BIN})
