"""A distributed algorithm as a method: readings go to the agents, and their setpoints come back.

A *reading* is the meters' values from one power flow. `LocalViews` gives each agent its own part of
it, and a *runtime* runs *rounds*, in each of which every agent sends one message to each neighbour.
The setpoints that the agents have then *committed*, or put in force, are the method's *proposal*.
The rounds end in one of three ways:

- By default, they go on until every agent *rests*, which it does when it has found itself done.
- With the setting `rounds`, the agents get that many *steps* for each reading. A step is one update
  of the algorithm, which takes one round on perfect links.
- When stepped with a number of `rounds_per_step`, they get that many rounds, and go on from there
  at the next reading.

The monitor and the tracer look on between rounds. Neither changes a setpoint.

A run is *stepped* if each interval has just one power flow. The *roster* says who the agents are:
one for each bus, unit or area. An *area* is a group of buses. A link between two agents has a
*port* at each of them. A *node* is a bus of the grid model, in which buses that closed switches
join count as one.
"""

import inspect
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from ...agents.algorithm import Algorithm
from ...algorithms.optimal.agent import Optimal
from ...model.arrays import Flags, Floats
from ...model.errors import InputError, import_extra, listing, shown, warn
from ...model.fleet import Fleet
from ...model.grid import Grid
from ...model.loading import object_named
from ...model.method import Failure, Method, Proposal, Reading
from ...model.wording import as_typed
from ...problem.parts import parts_asked_for
from ...runtimes import wire
from ...runtimes.area_views import AreaViews
from ...runtimes.areas import Areas
from ...runtimes.batched import Batched
from ...runtimes.channel import Channel, TaggedChannel
from ...runtimes.handout.meters import DemandLie
from ...runtimes.local_views import LocalViews
from ...runtimes.mango.runtime import MangoRuntime
from ...runtimes.user_errors import is_built_in
from ...settings import Options
from .links import Links
from .monitor import Monitor, is_cheapest
from .requirements import (
    check_algorithm,
    check_costs,
    check_fit,
    needs_every_branch,
    parameters_for,
    place_of_lie,
    warn_of_unshared_limit,
)
from .tracer import Tracer

# Agents with a fixed number of steps stop by themselves. In case they do not, their rounds end at
# this many times what those steps should take.
_FIXED_STEPS_ALLOWANCE = 100
# An error message lists at most this many of the fields that an agent could lie about.
_MOST_LISTED_FIELDS = 20
# An agent's `_lie_place` says which number in its messages it lies about, counted from 1. This
# value says that it lies about none.
_NO_LIE = 0
# Joined to the setting `seed`, this keeps random lies about demand apart from the other draws.
_LIES_STREAM = 2**35
_NO_PRICES = Failure("not-settled", "the agents found no prices that they could agree on")


def _name_for_workers(algorithm: type[Algorithm], method_setting: object) -> str:
    """Find the name by which another process can load the algorithm, or raise `InputError`."""
    if isinstance(method_setting, str) and ":" in method_setting:
        return method_setting
    module = sys.modules.get(algorithm.__module__)
    is_in_module = module is not None and vars(module).get(algorithm.__name__) is not None
    if algorithm.__module__ == "__main__" or not is_in_module:
        raise InputError(
            f"The runtime 'mango' cannot load {algorithm.__name__} in other processes. "
            "Put it in a file of its own, and name it as FILE.py:CLASS."
        )
    return f"{algorithm.__module__}:{algorithm.__name__}"


def _channel_of(setting: object) -> Channel | None:
    """Make the channel that the setting `channel` gives as an instance, a class or a name."""
    named = object_named(setting, "channel") if isinstance(setting, str) else setting
    if isinstance(named, type) and issubclass(named, Channel) and not inspect.isabstract(named):
        return named()
    if named is None or isinstance(named, Channel):
        return named
    raise InputError(
        f"channel is {shown(setting)}. Give a subclass of Channel with send and receive."
    )


class Distributed(Method):
    """All agents of one distributed algorithm, with their local views, links and runtime."""

    has_agents = True

    def __init__(
        self, algorithm: type[Algorithm], grid: Grid, fleet: Fleet, options: Options, links: Links
    ) -> None:
        super().__init__(grid, fleet, options)
        check_algorithm(algorithm)
        check_fit(algorithm, fleet, options, links)
        self.algorithm = algorithm
        self.links = links
        self.network = links.network
        parameters = parameters_for(algorithm, options)
        views_class = AreaViews if algorithm is Areas else LocalViews
        self.views = views_class(links.roster, fleet, options, self.network, parameters)
        self._channel = _channel_of(options.channel)
        self.runtime = self.runtime_for(algorithm, self.views)
        self._restarts_seen = links.restart_counts.copy()
        self.balances_estimated_losses = not algorithm.stops_itself
        self._most_rounds = int(algorithm.most_rounds * self.network.rounds_per_message)
        """The algorithm's limit of rounds for one reading, scaled up for slow or lossy links."""
        self._lie_generator = np.random.default_rng([options.seed, _LIES_STREAM])
        self.monitor = Monitor(algorithm, self.views, self.network, options)
        self._tracer = Tracer(algorithm, options, links.roster.ids) if options.trace else None

    def runtime_for(
        self, algorithm: type[Algorithm], views: LocalViews, tag: bytes = b""
    ) -> Batched | MangoRuntime:
        """Make the runtime that the settings name, for an algorithm that runs on these links.

        Each but the first needs a `tag`, which tells its messages apart on a user's channel.
        """
        options = self.options
        if options.runtime == "mango":
            import_extra("mango", "mango", "The runtime 'mango'")
            setting = None if is_built_in(algorithm) else options.method
            return MangoRuntime(_name_for_workers(algorithm, setting), views, self.network)
        channel = TaggedChannel(self._channel, tag) if self._channel and tag else self._channel
        return Batched(algorithm, views, self.network, channel)

    def update(self, grid: Grid, fleet: Fleet) -> None:
        """Tell each agent its own part of a changed topology, or of changed units or limits."""
        super().update(grid, fleet)
        check_costs(self.algorithm, fleet, self.options)
        warn_of_unshared_limit(grid, self.options)
        earlier_tables = {name: self.views.tables[name] for name in self.algorithm._laid_out_for}
        self.views.describe(grid, fleet)
        self.views.restart_reshaped(earlier_tables)

    def as_seen(self, reading: Reading) -> Reading:
        """Return the reading unchanged. An agent whose meters have failed does not run at all."""
        return reading

    # One reading.

    def propose(self, reading: Reading, p_mw: Floats) -> Proposal:
        """Give the agents a reading, run their rounds, and return what they have committed."""
        options = self.options
        stops_itself = self.algorithm.stops_itself
        tolerance_mw = self.tolerance_mw(reading)
        most_rounds = self._rounds_for_a_reading()
        self._choose_active_agents(reading)
        self._set_lies()
        self._draw_demand_lies()
        self.views.hand_over(reading, p_mw)
        self.monitor.begin(self.fleet, tolerance_mw)
        failure = self._run_rounds(most_rounds)
        all_rest = self.views.all_rest
        is_cut_short = bool(options.rounds and stops_itself and not all_rest)
        if is_cut_short:
            self.runtime.commit_proposals()

        proposal = self._committed_proposal(failure, all_rest)
        if is_cut_short:
            return replace(proposal, ran_out_of_rounds=True, is_last=True)
        if not stops_itself:
            is_still = abs(proposal.p_mw - p_mw).sum() <= tolerance_mw
            if options.rounds_in_a_step:
                return self._judge_stepped(proposal, is_still)
            if options.rounds and all_rest:
                return self._judge_fixed_steps(proposal, is_still)
        if options.rounds_in_a_step:  # the agents go on at the next reading
            return proposal
        if not (failure or all_rest):
            return replace(proposal, failure=self._failure_to_agree(most_rounds))
        if self.views.output("_has_given_up", silent=False).any():
            return replace(proposal, failure=_NO_PRICES)
        return proposal

    def _rounds_for_a_reading(self) -> int:
        """The most rounds that the agents get for one reading."""
        options = self.options
        if options.rounds_in_a_step:
            return options.rounds_in_a_step
        if not options.rounds:
            return self._most_rounds
        if self.algorithm.stops_itself:
            return options.rounds
        allowance = _FIXED_STEPS_ALLOWANCE * options.rounds * self.network.rounds_per_message
        return max(self._most_rounds, int(allowance))

    def active_agents(self, reading: Reading) -> Flags:
        """By agent: whether it has not crashed, its bus has power, and its meters work."""
        links = self.links
        is_out = links.crashed | self.runtime.dead
        if reading.blind is not None:
            is_out |= links.roster.any_of(reading.blind)
        return links.roster.energised & ~is_out

    def _choose_active_agents(self, reading: Reading) -> None:
        """Let the active agents run, each with empty memory if it has restarted."""
        restart_counts = self.links.restart_counts
        self.views.set_active(self.active_agents(reading), restart_counts != self._restarts_seen)
        self._restarts_seen = restart_counts.copy()

    def _set_lies(self) -> None:
        """Have each agent lie in its messages as the events say for the present round."""
        buses = self.views.buses
        self.links.begin_due_lies()
        buses["_lie_place"] = _NO_LIE
        for agent, lie in self.links.lies.items():
            place = place_of_lie(self.algorithm, lie.field)
            if place is not None:
                buses["_lie_place"][agent] = 1 + place
                buses["_lie_factor"][agent] = lie.factor
                buses["_lie_offset"][agent] = lie.offset
                buses["_lie_noise"][agent] = lie.noise

    def _draw_demand_lies(self) -> None:
        """Say how each agent that lies about its demand does so at this reading."""
        self.views.demand_lies.clear()
        for agent, lie in self.links.lies.items():
            if place_of_lie(self.algorithm, lie.field) is None:  # `check_lie` allows only demand
                offset_mw = self._lie_generator.normal(lie.offset, lie.noise)
                self.views.demand_lies[agent] = DemandLie(lie.factor, offset_mw)

    def _run_rounds(self, most_rounds: int) -> tuple[str, str] | None:
        """Run until all agents rest, or for so many rounds, or until the monitor sees a failure.

        Returns that failure's status and explanation, if there is one.
        """
        network = self.network
        first_round = network.counted("round")
        last_round = first_round + most_rounds
        if self._tracer and self.earlier_rounds + first_round == 0:
            self.runtime.run(0)  # this only starts the agents, whose first values are round 0
            self._trace_round()
        while not self.views.all_rest:
            rounds_left = last_round - network.counted("round")
            if rounds_left == 0:
                break
            if self.links.coming_lies:
                self._set_lies()
                rounds_left = self.links.rounds_to_next_lie(most=rounds_left)
            if self._tracer:
                self.runtime.run(1)
            else:
                self.runtime.run(min(rounds_left, self.monitor.rounds_to_next_look()))
            failure = self.monitor.look()
            self._trace_round()
            if failure:
                return failure
        return None

    def _trace_round(self) -> None:
        """Have the tracer, if there is one, note the agents' figures after the last round."""
        if self._tracer:
            round_number = self.earlier_rounds + self.network.counted("round")
            self._tracer.note(round_number, self.views, self.runtime)

    def _committed_proposal(self, failure: tuple[str, str] | None, all_rest: bool) -> Proposal:
        """Gather the setpoints and prices that the agents have put in force."""
        views = self.views
        is_reactive = self.options.reactive
        return Proposal(
            p_mw=views.setpoints_mw(),
            price=views.node_prices(),
            accepts=bool(views.output("_is_content", silent=True).all()),
            failure=failure,
            ran_out_of_rounds=not all_rest,
            q_mvar=views.by_node("_committed_mvar") if is_reactive else None,
            vm_pu=views.by_node("_committed_vm_pu") if is_reactive else None,
            is_committed=True,
            shadow_prices=views.shadow_prices(),
        )

    def _judge_stepped(self, proposal: Proposal, is_still: bool) -> Proposal:
        """Have the monitor say how far stepped agents have come, as they never say so themselves.

        `is_still` is whether their setpoints have hardly moved at this reading.
        """
        accepts = bool(is_still and self.monitor.agents_agree())
        lags = not self.monitor.has_converged()
        return replace(proposal, accepts=accepts, ran_out_of_rounds=lags, is_committed=False)

    def _judge_fixed_steps(self, proposal: Proposal, is_still: bool) -> Proposal:
        """Say whether a fixed number of steps was enough, and whether another reading is of use.

        `is_still` is whether the setpoints have hardly moved at this reading.
        """
        lags = not self.monitor.has_converged()
        reading_follows_setpoints = self.options.has_slack or self.fleet.losses
        is_last = lags or is_still or not reading_follows_setpoints
        return replace(proposal, ran_out_of_rounds=lags, is_last=bool(is_last))

    def _failure_to_agree(self, rounds: int) -> Failure:
        """Explain that the agents were still at work after so many rounds."""
        detail = f"the agents still disagreed after {rounds:,} rounds"
        if not self.algorithm.stops_itself:
            detail += f". To keep the last iterate, give {as_typed('rounds')}"
        return Failure("not-settled", detail)

    # The links, and faults.

    def talking(self) -> Flags:
        """By branch: whether its two ends can tell each other what their meters show."""
        ends = self.grid.end_node
        roster = self.links.roster
        is_working = self.network.working(self.views.buses["_is_active"])
        # A branch without a link has the port -1, and so reads the entry that is appended.
        can_talk = np.append(is_working, False)[self.links.ports_along(ends)]
        if roster.kind != "buses":
            from_agent, to_agent = roster.of_node[ends]
            can_talk |= from_agent == to_agent
        return self.grid.carrying & can_talk

    def count(self, messages: int, numbers: int) -> None:
        """Add to the traffic so many messages between two readings, each with so many numbers.

        These are the messages by which the agents screen their meters and learn their branches. On
        links with loss or delay, their number is multiplied by the network's `slowdown`.
        """
        if not messages:
            return
        are_packets_bytes = self.options.channel is not None or self.options.runtime == "mango"
        if are_packets_bytes or self.network.pace.is_limited:
            warn(
                "The messages by which the agents learn their branches are counted, but do not "
                "pass through a channel or mango's processes, and take no time."
            )
        packet_count = round(messages * self.network.slowdown)
        packet_bytes = wire.packet_bytes(numbers)
        traffic = self.network.traffic
        traffic["messages"] += packet_count
        traffic["numbers"] += packet_count * numbers
        traffic["bytes"] += packet_count * packet_bytes
        traffic["largest_bytes"] = np.maximum(traffic["largest_bytes"], packet_bytes)

    def check_lie(self, field: str, where: str) -> None:
        """Raise `InputError` if an event has an agent lie about a figure that none sends."""
        algorithm = self.algorithm
        sent_fields = algorithm.Message.dtype.names if algorithm.Message else algorithm._places
        known_fields = ["demand_mw"]
        for name in sent_fields or ():
            if place_of_lie(algorithm, name) is not None:
                known_fields.append(name)
        if field not in known_fields:
            raise InputError(
                f"{where}: the agents of '{self.options.method_name}' send no '{field}' to lie "
                f"about. Give as field one of: {listing(known_fields, _MOST_LISTED_FIELDS)}."
            )

    def trouble(self, reading: Reading, p_mw: Floats) -> str:
        """In words, the fault that keeps the agents from the optimum. Empty if there is none."""
        links = self.links
        needs_branches = needs_every_branch(self.algorithm, self.options)
        is_given_up = self.network.working(self.views.buses["_is_active"]) & ~self.runtime.live
        if fault := links.trouble(self.runtime.dead, is_given_up, needs_branches):
            return fault
        if not needs_branches:
            split_areas = links.roster.listed(links.roster.in_several_islands)
            if split_areas:
                return (
                    f"{split_areas} lies in several islands, and its agent cannot tell them apart"
                )
        if links.has_lied.any() and self._may_be_misled(reading, p_mw):
            return f"{links.roster.listed(links.has_lied)} has sent wrong values"
        return ""

    def _may_be_misled(self, reading: Reading, p_mw: Floats) -> bool:
        """After an agent has lied: whether the lie may have moved these setpoints.

        The agents' own agreement proves nothing after a lie. If they aim only for equal incremental
        cost, the setpoints are compared with a central solution of that. Otherwise the setpoints
        are in doubt for as long as any agent lies.
        """
        is_optimal = self.algorithm in (Optimal, Areas) or self.algorithm.follows_branches
        if is_optimal or parts_asked_for(self.options):
            return bool(self.links.lies)
        return not is_cheapest(self.grid, self.fleet, self.options, reading, p_mw)

    # The results.

    def take_lists(self) -> dict[str, Any]:
        """Hand over the monitor's samples and any trace since the last call, for `Record.lists`."""
        lists: dict[str, Any] = {"convergence": self.monitor.take_samples()}
        if self._tracer:
            lists["trace"] = self._tracer.take()
        return lists

    def by_agent(self, p_mw: Floats, price: Floats) -> list[tuple[str, float, float]]:
        """If the agents are traced: each one's name, price and output in a central solution."""
        if not self._tracer:
            return []
        roster = self.links.roster
        prices = price[roster.home].tolist()
        outputs_mw = roster.of_its_units(p_mw).tolist()
        return list(zip(roster.ids, prices, outputs_mw, strict=True))

    def price_errors(self, price: Floats) -> Floats:
        """If the agents sit at units: how far each one's price is from these prices by node."""
        roster = self.links.roster
        if roster.kind != "units":
            return np.zeros(0)
        return abs(self.views.prices() - price[roster.home])

    def mismatch_estimate_mw(self) -> Floats | None:
        """By node: its agent's estimate of the total mismatch. None if the algorithm keeps none."""
        estimate_mw = self.views.output("estimate_mw")
        if np.isnan(estimate_mw).all():
            return None
        return self.links.roster.by_node(estimate_mw)

    def close(self) -> None:
        """End the runtime's processes, if it has any."""
        self.runtime.close()
