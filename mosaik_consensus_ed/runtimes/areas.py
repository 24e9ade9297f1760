"""The method `optimal` with one agent for each area of the grid.

To the rest of the package, this is an algorithm like any other, `Areas`. But an area's step runs
many agents of `optimal`, one for each of its buses. So it is no `Algorithm.step`: an
`AreaPopulation` gives the turn to an `AreaAgent` instead.

An *area* is a part of the grid, and its buses are its *members*. A *population* is the agents that
one process runs. `buses` has a row for each area, and a *turn* is what one area does in one round.
An agent *commits* an output when it makes that its units' setpoints.
"""

import numpy as np

from ..agents.algorithm import Algorithm
from ..agents.compiled import Record, Rows
from ..algorithms.optimal.agent import Optimal
from ..model.arrays import Flags
from . import turns
from .area_agent import AreaAgent, OwnTables
from .population import Population, Sizes


class Areas(Algorithm):
    """Declares what `optimal` needs and can do when its agents are areas."""

    synchronised = True
    stops_itself = True
    most_rounds = Optimal.most_rounds
    takes_shapes = Optimal.takes_shapes
    _graphs = ()
    _laid_out_for = Optimal._laid_out_for

    @staticmethod
    def step(me: Record, bus: Record, inbox: Rows) -> None:
        """Do nothing. Every algorithm must have a step, but that of an area is never called."""


class AreaPopulation(Population):
    """The areas that one process runs. Their packets travel like those of any other agents."""

    def _make_memory(self, sizes: list[Sizes]) -> None:
        """Mark the agents as areas, whose memory is an `AreaAgent` each."""
        super()._make_memory(sizes)
        self.buses["_is_area"] = True
        self.areas: dict[int, AreaAgent] = {}
        """By its row of `buses`: each area that has started."""

    def _tables_of(self, area: int) -> OwnTables:
        return {name: table[area] for name, table in self.tables.items()}

    def _clear_memory(self, agents: Flags) -> None:
        """Give each of these areas a new agent, which remembers nothing."""
        for area in np.flatnonzero(agents).tolist():
            self.areas[area] = AreaAgent(self.buses[area], self._tables_of(area))

    def take_turns(self, is_booting: bool = False) -> None:
        """Give each area that has a turn its neighbours' messages, and post its answers."""
        turns.choose_all_turns(self.buses, is_booting)
        for area in np.flatnonzero(self.buses["_turn"]).tolist():
            tables = self._tables_of(area)
            links = tables["neighbours"]
            references = np.where(links["live"], links["_message_in"], 0)
            messages = [self.buffer.get(reference) for reference in references]
            answers = self.areas[area].take_turn(self.buses[area], tables, messages)
            # The buffer keeps one number of its own before each message.
            self.make_room(sum(1 + len(answer) for answer in answers))
            for link, answer in enumerate(answers):
                links["_message_out"][link] = self.buffer.put(answer.tobytes())

    def commit_proposals(self) -> None:
        """Have the members of each area that is still at work commit what they propose."""
        is_at_work = self.buses["_is_active"] & ~self.buses["_is_resting"]
        for area in np.flatnonzero(is_at_work).tolist():
            agent = self.areas[area]
            agent.members.commit_proposals()
            agent.write_outputs(self.buses[area], self._tables_of(area))


def population_for(algorithm: type[Algorithm]) -> type[Population]:
    """Choose the class that runs the agents of this algorithm."""
    return AreaPopulation if issubclass(algorithm, Areas) else Population
