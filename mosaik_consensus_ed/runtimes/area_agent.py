"""The agent of one area, which runs the steps of `optimal` for each of its buses, its *members*.

An *area* is a part of the grid. What its members tell each other stays inside, and takes no round.
Only what crosses a *tie line*, a branch to another area, becomes a message. The members of all
areas elect one tree, which enters each area only once. So an area eliminates its own unknowns
before it sends its *front*, what is left of its part of Newton's system; see
`protocols/elimination/`.

An area's first message is its number of links. Each later one has a section for each member that
has something to send over that link:

    the receiver's name, the sender's name, the length of a message, that of a letter, and these two

The *message* is the algorithm's own content, and the *letter* that of the tree. Both are *mail*. A
*claim* is a letter that says which root its sender follows; see `protocols/election.py`.

A *link* joins two areas, and a *port* is a member's end of a connection to another bus. A *local
view* is all that an area or a member knows without a message; `row` and `tables` are the area's. A
*reading* is the meters' values from one power flow.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..agents.bus import MEMBER_OUTPUT
from ..agents.compiled import Record, Rows, entry_point
from ..algorithms.optimal.agent import Optimal
from ..model.arrays import Flags, Floats, Ints
from ..protocols import letters
from ..protocols.election import CLAIM
from ..protocols.synchroniser import NOTHING, START, TICK
from .agent_tables import CopiedViews
from .area_inside import unpack_inside
from .network import NO_PORT, TRAFFIC, WIRE
from .population import Population

OwnTables = Mapping[str, Rows]
"""One area's own rows of each table of its local view."""

UNIT_OUTPUTS = ("setpoint_mw",)
"""The columns of the table `units` that an area passes on from its members."""

# The election prefers the least *remote* agent. An area's remoteness is this, less the number of
# its neighbours' links, since the area whose neighbours have the most tends to lie in the middle.
# It must stay within the 22 bits that `protocols/election.py` has for it.
_MOST_LINKS = 2**20
# The names and the lengths with which a section of a message begins.
_SECTION_HEAD_NUMBERS = 4
# The members have no more to say to each other after so many steps in a row without mail.
_QUIET_STEPS = 2


class _Arrival(NamedTuple):
    """What has come over a tie line for one member. Either part may be empty."""

    port: int
    message: Floats
    letter: Floats


@entry_point
def _pass_inside(members: Rows, neighbours: Rows, owners: Ints, twins: Ints) -> bool:
    """Deliver the mail between members, and give the next step to each member that is at work.

    `owners` and `twins` have each port's member, and the port at the far end of its link. Returns
    whether there was any mail.
    """
    for index in range(len(members)):
        member = members[index]
        member._turn = TICK if member._is_active and not member._is_resting else NOTHING
    has_mail = False
    for port in range(len(neighbours)):
        sender = neighbours[port]
        if sender._is_inside:
            receiver = neighbours[twins[port]]
            receiver._message_in = sender._message_out if sender.live else 0
            receiver._letter_in = sender._letter_out if sender.live else 0
            sender._message_out = 0
            sender._letter_out = 0
            has_mail |= receiver._message_in != 0 or receiver._letter_in != 0
    for port in range(len(neighbours)):
        members[owners[port]]._has_letters |= neighbours[port]._letter_in != 0
    return has_mail


class AreaAgent:
    """One area's agent. It knows only the area's own row and tables, and what arrives."""

    def __init__(self, row: Record, tables: OwnTables) -> None:
        buses, member_tables = self._unpack(row, tables)
        buses["_is_member"] = True
        buses["price"] = np.nan
        buses["shadow_prices"] = np.nan
        buses["_proposed_mw"] = np.nan
        ports = self._ports
        self.members = Population(
            Optimal,
            buses,
            member_tables,
            first_port=np.searchsorted(ports["member"], np.arange(len(buses) + 1)),
            # The area passes on its members' mail itself, so these two are not used.
            wires=np.zeros(len(ports), WIRE.dtype),
            traffic=np.zeros(1, TRAFFIC.dtype),
            agent_count=len(buses),
            parameters={},
        )
        self._tie_ports = np.flatnonzero(ports["link"] >= 0)
        self._owners = ports["member"].copy()
        """By port: its member."""
        own_names = buses["name"][self._owners].tolist()
        ends = list(zip(own_names, ports["far_name"].tolist(), strict=True))
        self._port_of = {names: port for port, names in enumerate(ends)}
        """By the names of a member and of its neighbour: the member's port."""
        self._twins = np.array([self._port_of.get((far, own), NO_PORT) for own, far in ends], int)
        """By port: the port at the far end, or `NO_PORT` if that lies in another area."""
        self.members.neighbours["_is_inside"] = self._twins != NO_PORT

    def _unpack(self, row: Record, tables: OwnTables) -> CopiedViews:
        """Read the table `_inside` as of the newest reading, and return the members' views."""
        inside = unpack_inside(tables["_inside"])
        self._ports = inside.ports
        self._unit_places = inside.unit_places
        self._readings_seen = row["_readings"]
        return inside.views

    def take_turn(self, row: Record, tables: OwnTables, messages: list[Floats]) -> list[Floats]:
        """Take the message that has come over each link, and return the one to send over each."""
        links = tables["neighbours"]
        if self._readings_seen != row["_readings"]:
            self.members.load(self._unpack(row, tables))
        self.members.buses["_tick"] = row["_tick"]
        if row["_turn"] == START:
            link_count = np.array([links["live"].sum()], float)
            return [link_count] * len(links)
        if row["_tick"] == 1:  # the neighbours have told their numbers of links
            neighbours_links = sum(message.sum() for message in messages)
            self._start_members(links, neighbours_links)
        elif self._has_been_switched(links):
            row["_must_restart"] = True
            return []
        else:
            self._step_members(messages)
        self.write_outputs(row, tables)
        return self._outgoing_messages(len(links))

    def _working_ports(self, links: Rows) -> Flags:
        """Mark the members' ports over which mail can pass now."""
        # A port inside the area has the link -1, and so reads the entry that is appended.
        is_link_up = np.append(links["live"], True)[self._ports["link"]]
        is_member_active = self.members.buses["_is_active"][self._owners]
        return is_link_up & self._ports["is_closed"] & is_member_active

    def _has_been_switched(self, links: Rows) -> bool:
        """Whether a line or a member has come or gone since the members started."""
        if (self._working_ports(links) != self.members.live).any():
            return True
        return bool((self._active_at_start != self.members.buses["_is_active"]).any())

    def _start_members(self, links: Rows, neighbours_links: float) -> None:
        """Have all members start anew, and stand for election with the area's remoteness."""
        buses = self.members.buses
        neighbours = self.members.neighbours
        neighbours["live"] = self._working_ports(links)
        for name in ("_message_in", "_letter_in", "_message_out", "_letter_out"):
            neighbours[name] = 0
        self._active_at_start = buses["_is_active"].copy()
        buses["_turn"] = np.where(buses["_is_active"], START, NOTHING)
        buses["_is_resting"] = False
        buses["_remoteness"] = max(_MOST_LINKS - neighbours_links, 1)
        self.members.take_turns()

    def _step_members(self, messages: list[Floats]) -> None:
        """Give the members what other areas have sent, and let them work on that.

        Each claim spreads through the area before the next is read, that of the lowest root
        and depth first. So the tree enters the area only once.
        """
        arrivals = []
        claims = []
        for message in messages:
            for arrival in self._sections_of(message):
                if len(arrival.letter) and arrival.letter[letters.KIND_AT] == CLAIM:
                    nothing = arrival.letter[:0]
                    claims.append(_Arrival(arrival.port, nothing, arrival.letter))
                    arrivals.append(_Arrival(arrival.port, arrival.message, nothing))
                else:
                    arrivals.append(arrival)
        self._run_until_quiet(arrivals)
        claims.sort(
            key=lambda claim: (
                claim.letter[letters.CLAIM_ROOT_AT],
                claim.letter[letters.CLAIM_DEPTH_AT],
            )
        )
        for claim in claims:
            self._run_until_quiet([claim])

    def _sections_of(self, numbers: Floats) -> list[_Arrival]:
        """Split another area's message into what each member gets."""
        arrivals = []
        while len(numbers):
            head = numbers[:_SECTION_HEAD_NUMBERS]
            receiver, sender, message_length, letter_length = map(int, head)
            message_end = _SECTION_HEAD_NUMBERS + message_length
            letter_end = message_end + letter_length
            message = numbers[_SECTION_HEAD_NUMBERS:message_end]
            letter = numbers[message_end:letter_end]
            arrivals.append(_Arrival(self._port_of[receiver, sender], message, letter))
            numbers = numbers[letter_end:]
        return arrivals

    def _run_until_quiet(self, arrivals: list[_Arrival]) -> None:
        """Deliver these arrivals, and step the members until no more mail passes between them."""
        members = self.members
        neighbours = members.neighbours
        # The buffer keeps one number of its own before each message and each letter.
        members.make_room(sum(2 + len(message) + len(letter) for _, message, letter in arrivals))
        for port, message, letter in arrivals:
            neighbours["_message_in"][port] = members.buffer.put(message.tobytes())
            neighbours["_letter_in"][port] = members.buffer.put(letter.tobytes())
        has_twin = self._twins != NO_PORT
        quiet_steps = 0
        while quiet_steps < _QUIET_STEPS:
            had_mail = _pass_inside(members.buses, neighbours, self._owners, self._twins)
            members.take_turns()
            neighbours["_message_in"] = 0
            neighbours["_letter_in"] = 0
            outgoing = neighbours["_letter_out"] | neighbours["_message_out"]
            if had_mail or outgoing[has_twin].any():
                quiet_steps = 0
            else:
                quiet_steps += 1

    def _outgoing_messages(self, link_count: int) -> list[Floats]:
        """Take what the members send over tie lines, and join it into a message for each link."""
        members = self.members
        pieces_by_link: list[list[ArrayLike]] = [[np.zeros(0)] for _ in range(link_count)]
        for port in self._tie_ports.tolist():
            neighbour = members.neighbours[port]
            member, far_name, link, _ = self._ports[port].item()
            message = members.buffer.get(neighbour["_message_out"])
            letter = members.buffer.get(neighbour["_letter_out"])
            if neighbour["live"] and (len(message) or len(letter)):
                head = [far_name, members.buses["name"][member], len(message), len(letter)]
                pieces_by_link[link] += [head, message, letter]
            neighbour["_message_out"] = 0
            neighbour["_letter_out"] = 0
        return [np.concatenate(pieces) for pieces in pieces_by_link]

    def write_outputs(self, row: Record, tables: OwnTables) -> None:
        """Write into the area's local view what its members have committed or propose."""
        self._pass_on_outputs(tables)
        self._sum_up_outputs(row)

    def _pass_on_outputs(self, tables: OwnTables) -> None:
        """Copy the outputs of each member and of each unit into the area's tables."""
        buses = self.members.buses
        for name in MEMBER_OUTPUT.dtype.names or ():
            tables["_member_outputs"][name] = np.where(buses["_is_active"], buses[name], np.nan)
        member_units = self.members.tables["units"].rows
        for name in UNIT_OUTPUTS:
            tables["units"][name][self._unit_places] = member_units[name]

    def _sum_up_outputs(self, row: Record) -> None:
        """Make the outputs of the area as one agent from those of its members."""
        buses = self.members.buses
        is_active = buses["_is_active"]
        prices = buses["price"][is_active]
        row["price"] = prices.mean() if len(prices) else np.nan
        row["shadow_prices"] = np.fmax.reduce(buses["shadow_prices"][is_active], initial=np.nan)
        row["setpoint_mw"] = buses["setpoint_mw"].sum()
        row["_is_resting"] = self.members.all_rest
        row["_is_content"] = buses["_is_content"][is_active].all()
        row["_has_given_up"] = buses["_has_given_up"][is_active].any()
        if row["_is_resting"]:
            row["_proposed_mw"] = np.nan
        else:
            proposed_mw = buses["_proposed_mw"]
            outputs_mw = np.where(np.isnan(proposed_mw), buses["setpoint_mw"], proposed_mw)
            row["_proposed_mw"] = outputs_mw.sum()
