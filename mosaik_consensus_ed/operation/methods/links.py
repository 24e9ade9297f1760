"""Which agents run or lie and which links work, as events and the grid have it."""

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
    roster = roster_of(system, options)
    is_own = options.links is not None or options.graph not in (None, "grid")
    links = Links(
        network_of(roster, system, options), roster, not is_own and roster.kind != "units"
    )
    for n, entry in enumerate(options.link_faults or [], 1):
        links.spoil(entry, system, f"link_faults, entry {n}")
    if apart := links.cut_off(links.network.wires["up"]):
        raise InputError(
            f"The links do not connect {apart} with the rest of the grid. "
            "Every method needs a connected communication graph: add links."
        )
    return links


class Links:
    def __init__(self, network: Network, roster: Roster, follows_grid: bool = True) -> None:
        self.network, self.roster, self._follows_grid = network, roster, follows_grid
        self._cut = np.zeros(len(network.owner), dtype=bool)
        self.crashed, self.rebooted, self.has_lied = np.zeros((3, len(roster)), dtype=bool)
        self.lies: dict[int, Lie] = {}
        self.follow(roster.grid)

    def spoil(self, entry: object, system: PowerSystem, where: str) -> None:
        given = dict(entry) if isinstance(entry, dict) else {}
        pair = given.pop("buses" if "buses" in given else "agents", None)
        if pair is None or not given or given.keys() - {"loss", "delay"}:
            raise InputError(f"{where} is {shown(entry)}. Give buses = [a, b], and loss or delay.")
        ports, given = self._ports(pair, system, where), {f"link_{n}": v for n, v in given.items()}
        for name, value in Options.check(given, f"{where}: ").items():
            self.network.wires[name.removeprefix("link_")][ports] = value

    def _ports(self, pair: object, system: PowerSystem, where: str) -> Ints:
        agents = np.array(pair_named(pair, self.roster, system, where))
        ports = self.network.port_between(agents, agents[::-1])
        if (ports < 0).any():
            raise InputError(
                f"{where}: these {self.roster.kind} have no link. Name two neighbours."
            )
        return ports

    def target_of(self, event: Event, system: PowerSystem) -> Ints | int:
        """A link's ports, or an agent."""
        if event.kind.startswith("link"):
            return self._ports(event.target, system, f"{event.where} ({event.text})")
        return agent_named(event.target, self.roster, system, event.where)

    def take(self, event: Event) -> None:
        """Its target is as `target_of` gives it."""
        if event.kind.startswith("link"):
            self._cut[event.target] = not event.state
        elif event.lie:
            self.lies[event.target], self.has_lied[event.target] = event.lie, True
        elif event.kind == "agent-honest":
            self.lies.pop(event.target, None)
        else:
            self.crashed[event.target] = not event.state
            self.rebooted[event.target] = event.state

    def ports_along(self, ends: Ints) -> Ints:
        """For pairs of nodes. -1 where their agents have no link."""
        agents = ends if self.roster.kind == "buses" else self.roster.of_node[ends]
        return self.network.port_between(*agents)

    def follow(self, grid: Grid) -> None:
        """No link joins two islands, and the grid's own links open with their branches."""
        network, self.roster = self.network, self.roster.on(grid)
        up = ~self._cut & (self.roster.island[network.owner] == self.roster.island[network.peer])
        ends = grid.end_node[:, grid.closed]
        along = self.ports_along(np.hstack([ends, ends[::-1]]))
        self._along_branch = np.isin(np.arange(len(up)), along)
        network.wires["up"] = up & self._along_branch if self._follows_grid else up

    def cut_off(self, up: Flags) -> str:
        """The agents that are not in their island's largest group."""
        network, roster = self.network, self.roster
        team = components(len(roster), np.array([network.owner[up], network.peer[up]]))
        apart = np.zeros(len(roster), dtype=bool)
        for label in np.unique(roster.island[roster.energised]):
            island = roster.island == label
            apart |= island & (team != np.bincount(team[island]).argmax())
        return roster.listed(apart)

    def trouble(self, dead: Flags, unheard: Flags, needs_branches: bool) -> str:
        """`unheard` are the ports of links that work, but which an agent has given up."""
        network, roster = self.network, self.roster
        if silent := roster.listed((self.crashed | dead) & roster.energised):
            return f"no agent runs at {silent}"
        cut = self._cut | unheard | unheard[network.wires["twin"]]
        if not cut.any() and self._follows_grid:
            return ""
        if apart := self.cut_off(network.wires["up"] & ~cut):
            return f"no link reaches {apart}"
        is_first = (network.owner < network.peer) & roster.energised[network.owner]
        lacking = cut & self._along_branch & is_first
        if needs_branches and lacking.any():
            pairs = zip(network.owner[lacking], network.peer[lacking], strict=True)
            names = (f"from {roster.name(a)} to {roster.name(b)}" for a, b in pairs)
            return f"the agents lack the link {listing(names)}"
        return ""
