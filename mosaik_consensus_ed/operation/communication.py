"""Which agents run and which links work, as events and the grid have it."""

import numpy as np

from ..consensus.links import Links
from ..grids.plant import Plant
from ..model.errors import InputError, listing
from ..model.grid import Grid, components
from .events import Event, node_pair
from .options import Options


class Communication:
    def __init__(self, plant: Plant, options: Options) -> None:
        grid = plant.circuit.grid
        pairs, self._follows_grid = grid.end_node, options.links is None
        if options.links is not None:
            given = [
                node_pair(pair, plant, f"links, entry {n}")
                for n, pair in enumerate(options.links, 1)
            ]
            # A user cannot name a transformer's star point, so its agent talks along its windings.
            inside = pairs[:, grid.is_inner[pairs].any(axis=0)]
            pairs = np.hstack([np.array(given, dtype=np.int64).reshape(-1, 2).T, inside])
        self.links = Links(
            grid.node_count, pairs, options.link_loss, options.link_delay, options.seed
        )
        self._cut = np.zeros(len(self.links.owner), dtype=bool)
        self.crashed = np.zeros(grid.node_count, dtype=bool)
        self.rebooted = np.zeros(grid.node_count, dtype=bool)
        self.follow(grid)
        if apart := self._cut_off(grid):
            raise InputError(
                f"The links do not connect {apart} with the rest of the grid. "
                "Every method needs a connected communication graph: add links."
            )

    def ports_of(self, event: Event) -> np.ndarray:
        nodes = np.array(event.target)
        ports = self.links.port_between(nodes, nodes[::-1])
        if (ports < 0).any():
            raise InputError(
                f"{event.where} ({event.text}): these buses have no link. Name two neighbours."
            )
        return ports

    def take(self, event: Event) -> None:
        if event.kind.startswith("link"):
            self._cut[self.ports_of(event)] = not event.state
        else:
            self.crashed[event.target] = not event.state
            self.rebooted[event.target] = event.state

    def follow(self, grid: Grid) -> None:
        """No link joins two islands, and the grid's own links open with their branches."""
        links = self.links
        up = ~self._cut & (grid.island[links.owner] == grid.island[links.peer])
        ends = grid.end_node[:, grid.closed]
        self._along_branch = np.isin(np.arange(len(up)), links.port_between(ends, ends[::-1]))
        links.wires.ports["up"] = up & self._along_branch if self._follows_grid else up

    def _cut_off(self, grid: Grid) -> str:
        """The agents that are not in their island's largest group."""
        links, up = self.links, self.links.wires.ports["up"]
        team = components(grid.node_count, np.array([links.owner[up], links.peer[up]]))
        apart = np.zeros(grid.node_count, dtype=bool)
        for island in grid.islands:
            apart |= island & (team != np.bincount(team[island]).argmax())
        return grid.listed(apart)

    def trouble(self, grid: Grid, needs_every_branch: bool) -> str:
        """What keeps the agents from the optimum. Empty if nothing does."""
        links = self.links
        if silent := grid.listed(self.crashed & grid.energised):
            return f"no agent runs at {silent}"
        if not self._cut.any() and self._follows_grid:
            return ""
        if apart := self._cut_off(grid):
            return f"no link reaches {apart}"
        lacking = (
            self._cut
            & self._along_branch
            & (links.owner < links.peer)
            & grid.energised[links.owner]
        )
        if needs_every_branch and lacking.any():
            pairs = zip(links.owner[lacking], links.peer[lacking], strict=True)
            names = (f"from {grid.node_name(a)} to {grid.node_name(b)}" for a, b in pairs)
            return f"the loss factors lack the link {listing(names)}"
        return ""
