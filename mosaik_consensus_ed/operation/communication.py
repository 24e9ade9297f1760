"""Which agents run and which links work, as events and the grid have it."""

import numpy as np

from ..inputs.grids.power_system import PowerSystem
from ..model.arrays import Flags
from ..model.errors import InputError, listing
from ..model.grid import Grid, components
from ..runtimes.network import Network
from .distributed import Distributed
from .events import Event, node_pair
from .options import Options
from .requirements import needs_every_branch


class Communication:
    def __init__(self, system: PowerSystem, options: Options) -> None:
        grid = system.circuit.grid
        pairs, self._follows_grid = grid.end_node, options.links is None
        if options.links is not None:
            given = [
                node_pair(pair, system, f"links, entry {n}")
                for n, pair in enumerate(options.links, 1)
            ]
            # A user cannot name a transformer's star point, so its agent talks along its windings.
            inside = pairs[:, grid.is_inner[pairs].any(axis=0)]
            pairs = np.hstack([np.array(given, dtype=np.int64).reshape(-1, 2).T, inside])
        self.network = Network(
            grid.node_count, pairs, options.link_loss, options.link_delay, options.seed
        )
        self.network.round_time_s = options.round_time_s
        self.network.names = -1 - np.arange(grid.node_count)
        for bus, node in reversed(grid.node_of_bus.items()):
            self.network.names[node] = bus
        for n, entry in enumerate(options.link_faults or [], 1):
            self._spoil(entry, system, f"link_faults, entry {n}")
        self._cut = np.zeros(len(self.network.owner), dtype=bool)
        self.crashed = np.zeros(grid.node_count, dtype=bool)
        self.rebooted = np.zeros(grid.node_count, dtype=bool)
        self.follow(grid)
        if apart := self._cut_off(grid, self.network.wires["up"]):
            raise InputError(
                f"The links do not connect {apart} with the rest of the grid. "
                "Every method needs a connected communication graph: add links."
            )

    def _spoil(self, entry: object, system: PowerSystem, where: str) -> None:
        if not isinstance(entry, dict) or not {"buses"} < entry.keys() <= {
            "buses",
            "loss",
            "delay",
        }:
            raise InputError(f"{where} is {entry!r}. Give buses = [a, b], and loss or delay.")
        ports = self._ports(node_pair(entry["buses"], system, where), where)
        given = {f"link_{name}": value for name, value in entry.items() if name != "buses"}
        for name, value in Options.check(given, f"{where}: ").items():
            self.network.wires[name.removeprefix("link_")][ports] = value

    def ports_of(self, event: Event) -> np.ndarray:
        return self._ports(event.target, f"{event.where} ({event.text})")

    def _ports(self, pair: tuple[int, int], where: str) -> np.ndarray:
        nodes = np.array(pair)
        ports = self.network.port_between(nodes, nodes[::-1])
        if (ports < 0).any():
            raise InputError(f"{where}: these buses have no link. Name two neighbours.")
        return ports

    def take(self, event: Event) -> None:
        if event.kind.startswith("link"):
            self._cut[self.ports_of(event)] = not event.state
        else:
            self.crashed[event.target] = not event.state
            self.rebooted[event.target] = event.state

    def wake(self, agents: Distributed, can_run: Flags) -> None:
        agents.sites.set_active(can_run & ~self.crashed & ~agents.runtime.dead, self.rebooted)
        self.rebooted[:] = False

    def follow(self, grid: Grid) -> None:
        """No link joins two islands, and the grid's own links open with their branches."""
        network = self.network
        up = ~self._cut & (grid.island[network.owner] == grid.island[network.peer])
        ends = grid.end_node[:, grid.closed]
        self._along_branch = np.isin(np.arange(len(up)), network.port_between(ends, ends[::-1]))
        network.wires["up"] = up & self._along_branch if self._follows_grid else up

    def _cut_off(self, grid: Grid, up: Flags) -> str:
        """The agents that are not in their island's largest group."""
        network = self.network
        team = components(grid.node_count, np.array([network.owner[up], network.peer[up]]))
        apart = np.zeros(grid.node_count, dtype=bool)
        for island in grid.islands:
            apart |= island & (team != np.bincount(team[island]).argmax())
        return grid.listed(apart)

    def trouble(self, grid: Grid, agents: Distributed) -> str:
        """What keeps the agents from the optimum. Empty if nothing does."""
        network, unheard = self.network, agents.unheard()
        if silent := grid.listed((self.crashed | agents.runtime.dead) & grid.energised):
            return f"no agent runs at {silent}"
        cut = self._cut | unheard | unheard[network.wires["twin"]]
        if not cut.any() and self._follows_grid:
            return ""
        if apart := self._cut_off(grid, network.wires["up"] & ~cut):
            return f"no link reaches {apart}"
        is_first = (network.owner < network.peer) & grid.energised[network.owner]
        lacking = cut & self._along_branch & is_first
        if needs_every_branch(agents.algorithm, agents.setup) and lacking.any():
            pairs = zip(network.owner[lacking], network.peer[lacking], strict=True)
            names = (f"from {grid.node_name(a)} to {grid.node_name(b)}" for a, b in pairs)
            return f"the agents lack the link {listing(names)}"
        return ""
