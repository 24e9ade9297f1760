"""The state of the agents and their links during a run: which work, which have failed, who lies.

`graphs.py` makes the network. Here, events and the grid's switches change its state. A link has a
*port* at each of its two agents, and each port is the other's *twin*. A port's *owner* is its
agent, and its *peer* is the agent at the far end. Arrays over links are by port, and
`Network.wires` is the table with a row for each port. `where` names the user's input for an error
message.

The *roster* says who the agents are: one for each bus, unit or area. A *node* is a bus of the grid
model, in which buses that closed switches join count as one.
"""

import numpy as np

from ...inputs.grids.power_system import PowerSystem
from ...model.arrays import Flags, Ints
from ...model.errors import InputError, listing, shown
from ...model.grid import Grid, components
from ...model.roster import Roster
from ...runtimes.network import Network
from ...settings import Options
from ..events import Event, Lie
from .graphs import agent_named, network_of, pair_named, roster_of


def links_of(system: PowerSystem, options: Options) -> "Links":
    """Make the agents' links from the settings. Raises `InputError` unless all are connected."""
    roster = roster_of(system, options)
    has_users_graph = options.links is not None or options.graph not in (None, "grid")
    follows_grid = not has_users_graph and roster.kind != "units"
    links = Links(network_of(roster, system, options), roster, follows_grid)
    for number, entry in enumerate(options.link_faults or [], 1):
        links.set_link_fault(entry, system, f"link_faults, entry {number}")
    if cut_off := links.name_cut_off_agents(links.network.wires["up"]):
        raise InputError(
            f"The links do not connect {cut_off} with the rest of the grid. "
            "Every method needs a connected communication graph: add links."
        )
    return links


class Links:
    """Keeps track of which links are up, and of which agents have crashed or lie."""

    def __init__(self, network: Network, roster: Roster, follows_grid: bool = True) -> None:
        """With `follows_grid`, a link is up only while a closed branch runs along it."""
        self.network = network
        self.roster = roster
        self._follows_grid = follows_grid
        self._is_cut = np.zeros(len(network.owner), dtype=bool)
        """By port: whether an event has taken its link down."""
        self.crashed = np.zeros(len(roster), dtype=bool)
        self.restart_counts = np.zeros(len(roster), dtype=int)
        """By agent: how often it has restarted, each time with empty memory."""
        self.has_lied = np.zeros(len(roster), dtype=bool)
        """By agent: whether it has lied at any time in this run."""
        self.lies: dict[int, Lie] = {}
        """By agent: how it lies now."""
        self.coming_lies: dict[int, tuple[int, Lie]] = {}
        """By agent: the network's round at which a lie is to begin, and that lie."""
        self.follow(roster.grid)

    def set_link_fault(self, entry: object, system: PowerSystem, where: str) -> None:
        """Give one link the loss or delay that an entry of the setting `link_faults` asks for."""
        faults = dict(entry) if isinstance(entry, dict) else {}
        pair = faults.pop("buses" if "buses" in faults else "agents", None)
        if pair is None or not faults or faults.keys() - {"loss", "delay"}:
            raise InputError(f"{where} is {shown(entry)}. Give buses = [a, b], and loss or delay.")
        ports = self._ports_of_link(pair, system, where)
        # The values must be ones that the settings for all links would take.
        as_settings = {f"link_{name}": value for name, value in faults.items()}
        for setting, value in Options.check(as_settings, f"{where}: ").items():
            self.network.wires[setting.removeprefix("link_")][ports] = value

    def _ports_of_link(self, pair: object, system: PowerSystem, where: str) -> Ints:
        """Find both ports of the link between two agents that a user has named."""
        agents = np.array(pair_named(pair, self.roster, system, where))
        ports = self.network.port_between(agents, agents[::-1])
        if (ports < 0).any():
            raise InputError(
                f"{where}: these {self.roster.kind} have no link. Name two neighbours."
            )
        return ports

    def target_of(self, event: Event, system: PowerSystem) -> Ints | int:
        """Find the ports of the link that an event names, or the position of its agent."""
        if event.kind.startswith("link"):
            return self._ports_of_link(event.target, system, f"{event.where} ({event.text})")
        return agent_named(event.target, self.roster, system, event.where)

    def take(self, event: Event, is_overdue: bool = False) -> None:
        """Let an event happen to a link or an agent. Its target must come from `target_of`.

        An event `is_overdue` if it is of an earlier interval, as in a run that is resumed.
        """
        if event.kind.startswith("link"):
            self._is_cut[event.target] = not event.leaves_working
        elif event.lie:
            wait = 0 if is_overdue else event.lie.round
            first_round = self.network.counted("round") + wait
            self.coming_lies[event.target] = (first_round, event.lie)
            self.begin_due_lies()
        elif event.kind == "agent-honest":
            self.lies.pop(event.target, None)
            self.coming_lies.pop(event.target, None)
        else:  # a crash or a restart
            self.crashed[event.target] = not event.leaves_working
            self.restart_counts[event.target] += event.leaves_working

    def begin_due_lies(self) -> None:
        """Let each lie begin whose round has come."""
        for agent, (first_round, lie) in list(self.coming_lies.items()):
            if first_round <= self.network.counted("round"):
                del self.coming_lies[agent]
                self.lies[agent] = lie
                self.has_lied[agent] = True

    def rounds_to_next_lie(self, most: int) -> int:
        """How many rounds may run before another lie begins, or `most` if that is fewer."""
        now = self.network.counted("round")
        waits = [first_round - now for first_round, _ in self.coming_lies.values()]
        return min([most, *waits])

    def ports_along(self, ends: Ints) -> Ints:
        """For each pair of nodes, find the port from the first one's agent to the second one's.

        `ends` has shape (2, pairs). The port is -1 where the two agents have no link.
        """
        agents = ends if self.roster.kind == "buses" else self.roster.of_node[ends]
        return self.network.port_between(*agents)

    def follow(self, grid: Grid) -> None:
        """Set which links are up, for the grid as it is switched now. No link joins two islands."""
        network = self.network
        self.roster = self.roster.on(grid)
        island = self.roster.island
        is_up = ~self._is_cut & (island[network.owner] == island[network.peer])
        closed_ends = grid.end_node[:, grid.closed]
        ports_along_branches = self.ports_along(np.hstack([closed_ends, closed_ends[::-1]]))
        self._is_along_branch = np.isin(np.arange(len(is_up)), ports_along_branches)
        if self._follows_grid:
            is_up &= self._is_along_branch
        network.wires["up"] = is_up

    def name_cut_off_agents(self, is_up: Flags) -> str:
        """List the agents that these ports do not join to their island's largest group, if any."""
        network = self.network
        roster = self.roster
        group = components(len(roster), np.array([network.owner[is_up], network.peer[is_up]]))
        is_cut_off = np.zeros(len(roster), dtype=bool)
        for island in np.unique(roster.island[roster.energised]):
            is_in_island = roster.island == island
            largest_group = np.bincount(group[is_in_island]).argmax()
            is_cut_off |= is_in_island & (group != largest_group)
        return roster.listed(is_cut_off)

    def trouble(self, dead: Flags, unheard: Flags, needs_branches: bool) -> str:
        """Say which fault of agents or links keeps the dispatch from its optimum, if any does.

        `dead` are the agents whose process has ended. `unheard` are the ports of links that work,
        but which an agent has given up. With `needs_branches`, the method needs the link along
        every branch, and not only a path between any two agents.
        """
        network = self.network
        roster = self.roster
        if silent := roster.listed((self.crashed | dead) & roster.energised):
            return f"no agent runs at {silent}"
        is_lost = self._is_cut | unheard | unheard[network.wires["twin"]]
        if not is_lost.any() and self._follows_grid:
            return ""
        if cut_off := self.name_cut_off_agents(network.wires["up"] & ~is_lost):
            return f"no link reaches {cut_off}"
        is_first_port = network.owner < network.peer  # so that each link is named once
        is_lacking = is_lost & self._is_along_branch & is_first_port
        is_lacking &= roster.energised[network.owner]
        if needs_branches and is_lacking.any():
            pairs = zip(network.owner[is_lacking], network.peer[is_lacking], strict=True)
            names = (f"from {roster.name(owner)} to {roster.name(peer)}" for owner, peer in pairs)
            return f"the agents lack the link {listing(names)}"
        return ""
