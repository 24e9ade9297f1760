"""How an agent's frame travels to another worker over TCP.

    sender (4 bytes), receiver (4), the round in which it is due (8), the frame, a signature (16)

The *signature* is a hash with a key that only the run's workers have. So no other program on this
machine can speak as an agent.

A *frame* is the bytes that an agent sends to a neighbour in one go. A *worker* is a process that
runs some of the agents. An agent's *name* is its number.
"""

import hashlib
import hmac
import struct
from typing import NamedTuple

from mango.messages.codecs import Codec
from mango.messages.message import MangoMessage

REJECTS_ID = "bin"
"""The id of the mango agent that gets all that cannot be read, and counts it as dropped."""
_HEAD = struct.Struct("<IIQ")
# The length of the keyed BLAKE2b hash, which is 128 bits.
_SIGNATURE_BYTES = 16


class AddressedFrame(NamedTuple):
    """A frame with the names of its two agents: the content of one of mango's messages."""

    sender: int
    receiver: int
    due_round: int
    data: bytes


def mango_id_of(name: int) -> str:
    """The id by which mango knows the agent of this name."""
    return f"bus-{name}"


class SigningCodec(Codec):
    """Encodes and signs what a worker sends, and checks and decodes what it gets."""

    def __init__(self, key: bytes, own_names: range) -> None:
        """`own_names` are those of the worker's own agents."""
        super().__init__()
        self._key = key
        self._own_names = own_names

    def _signature(self, body: bytes) -> bytes:
        return hashlib.blake2b(body, key=self._key, digest_size=_SIGNATURE_BYTES).digest()

    def encode(self, message: MangoMessage) -> bytes:
        """Make the bytes of a message whose content is an `AddressedFrame`."""
        sender, receiver, due_round, data = message.content
        body = _HEAD.pack(sender, receiver, due_round) + data
        return body + self._signature(body)

    def decode(self, data: bytes) -> MangoMessage:
        """Read a message. Unless it is signed and for an agent here, it goes to the rejects."""
        body = bytes(data[:-_SIGNATURE_BYTES])
        signature = bytes(data[-_SIGNATURE_BYTES:])
        if len(body) >= _HEAD.size and hmac.compare_digest(signature, self._signature(body)):
            sender, receiver, due_round = _HEAD.unpack_from(body)
            if receiver in self._own_names:
                frame = AddressedFrame(sender, receiver, due_round, body[_HEAD.size :])
                return MangoMessage(frame, {"receiver_id": mango_id_of(receiver)})
        return MangoMessage(None, {"receiver_id": REJECTS_ID})
