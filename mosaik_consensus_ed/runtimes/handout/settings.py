"""Hands each agent what stays the same for a whole run.

That is its name and seed, the settings, the graphs that its links follow, and its row of Kron's
loss formula.

`buses` has a row for each agent, and `tables` their further rows. The *roster* says who the agents
are, and which units and meters each has. A *graph* says who may send to whom. If there are several,
they take turns, one in each step.
"""

import itertools

import numpy as np

from ...agents.bus import LOSS_TERM
from ...agents.compiled import Rows
from ...model.losses import LossCoefficients
from ...model.roster import Roster
from ...settings import Options
from ..agent_tables import AgentTable, Tables
from ..network import Network

# Joined to the setting `seed`, this keeps the agents' seeds apart from the run's other draws.
_AGENTS_STREAM = 2**33
# `Bus.random` starts two generators, each from 31 bits of the agent's seed.
_SEED_COUNT = 2**62


def hand_out_settings(buses: Rows, roster: Roster, options: Options) -> None:
    """Give each agent its name, a seed of its own, and the settings that it may know."""
    are_at_buses = roster.kind == "buses"
    generator = np.random.default_rng([options.seed, _AGENTS_STREAM])
    buses["name"] = np.arange(len(buses))
    buses["seed"] = generator.integers(_SEED_COUNT, size=len(buses))
    buses["tolerance"] = options.tolerance
    buses["gain"] = options.gain or np.nan
    buses["rates_power"] = roster.grid.rates_power
    buses["has_voltages"] = options.voltages and options.is_ac and are_at_buses
    buses["_flows_matter"] = options.flows_matter and are_at_buses
    buses["is_dc"] = options.is_dc
    buses["is_stepped"] = options.rounds_in_a_step is not None
    buses["_fixed_steps"] = options.rounds or 0
    buses["horizon"] = options.horizon
    buses["_replan_every"] = options.replan_every


def hand_out_graphs(tables: Tables, network: Network) -> None:
    """If links are one-way or take turns, tell each agent when it may send and hear on each.

    An agent's table `_turns` then has an entry for each of its links, graph after graph.
    """
    if not network.turns.size:
        return
    by_agent = [
        network.turns[start:end].T.ravel() for start, end in itertools.pairwise(network.first_port)
    ]
    graph_count = network.turns.shape[1]
    tables["_turns"] = AgentTable(np.concatenate(by_agent), network.first_port * graph_count)


def hand_out_loss_coefficients(buses: Rows, tables: Tables, losses: LossCoefficients) -> None:
    """Give each agent its unit's row of B, its B0, and an equal part of B00.

    With loss coefficients, each agent has one unit. Its row leaves out the zeros off the diagonal.
    """
    agent_count = len(buses)
    is_term = (losses.b != 0) | np.eye(agent_count, dtype=bool)
    owners, partners = np.nonzero(is_term)
    table = AgentTable.of_owners(LOSS_TERM.dtype, owners, agent_count)
    table.rows["name"] = partners
    table.rows["b"] = losses.b[owners, partners]
    tables["loss_row"] = table
    buses["loss_b0"] = losses.b0
    buses["_loss_b00"] = losses.b00 / agent_count
