"""A distributed algorithm as a method: readings go to the agents, and their commits come back."""

import inspect
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from ...agents.algorithm import Algorithm
from ...algorithms.optimal.agent import Optimal
from ...model.arrays import Flags, Floats
from ...model.errors import InputError, import_extra, listing, shown, warn
from ...model.grid import Grid
from ...model.loading import object_named
from ...model.method import Method, Proposal, Reading
from ...model.units import Fleet
from ...model.wording import as_typed
from ...problem.parts import grid_parts_asked_for
from ...runtimes import wire
from ...runtimes.area_sites import AreaSites
from ...runtimes.areas import Areas
from ...runtimes.batched import Batched
from ...runtimes.channel import Channel
from ...runtimes.mango.conductor import Conductor
from ...runtimes.sites import Sites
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
)
from .tracer import Tracer


def _name_for_workers(algorithm: type[Algorithm], given: Any) -> str:
    if isinstance(given, str) and ":" in given:
        return given
    module = sys.modules.get(algorithm.__module__)
    if algorithm.__module__ == "__main__" or vars(module or object).get(algorithm.__name__) is None:
        raise InputError(
            f"The runtime 'mango' cannot load {algorithm.__name__} in other processes. "
            "Put it in a file of its own, and name it as FILE.py:CLASS."
        )
    return f"{algorithm.__module__}:{algorithm.__name__}"


def _channel(given: Any) -> Channel | None:
    found = object_named(given, "channel") if isinstance(given, str) else given
    if isinstance(found, type) and issubclass(found, Channel) and not inspect.isabstract(found):
        return found()
    if found is None or isinstance(found, Channel):
        return found
    raise InputError(
        f"channel is {shown(given)}. Give a subclass of Channel with send and receive."
    )


class Distributed(Method):
    has_agents = True

    def __init__(
        self, algorithm: type[Algorithm], grid: Grid, fleet: Fleet, options: Options, links: Links
    ) -> None:
        super().__init__(grid, fleet, options)
        check_algorithm(algorithm)
        check_fit(algorithm, fleet, options, links)
        self.algorithm, self.links, self.network = algorithm, links, (network := links.network)
        parameters = parameters_for(algorithm, options)
        kind = AreaSites if algorithm is Areas else Sites
        self.sites = sites = kind(links.roster, fleet, options, network, parameters)
        self.runtime: Batched | Conductor
        if options.runtime == "mango":
            import_extra("mango", "mango", "The runtime 'mango'")
            self.runtime = Conductor(_name_for_workers(algorithm, options.method), sites, network)
        else:
            self.runtime = Batched(algorithm, sites, network, _channel(options.channel))
        self.balances_estimated_losses = not algorithm.stops_itself
        self._most_rounds = int(algorithm.most_rounds * network.rounds_per_message)
        self.monitor = Monitor(algorithm, sites, network, options)
        self._tracer = Tracer(algorithm, options, links.roster.ids) if options.trace else None

    def update(self, grid: Grid, fleet: Fleet) -> None:
        super().update(grid, fleet)
        check_costs(self.algorithm, fleet, self.options)
        earlier = {name: self.sites.shelves[name] for name in self.algorithm._laid_out_for}
        self.sites.describe(grid, fleet)
        self.sites.restart_reshaped(earlier)

    def as_seen(self, reading: Reading) -> Reading:
        return reading

    def _wake(self, reading: Reading) -> None:
        """An agent runs if its bus has power and its meters work."""
        links, buses, feigned = self.links, self.sites.buses, self.sites.feigned
        is_out = links.crashed | self.runtime.dead
        is_out |= False if reading.blind is None else links.roster.any_of(reading.blind)
        self.sites.set_active(links.roster.energised & ~is_out, links.rebooted)
        links.rebooted[:] = False
        for agent in links.has_lied.nonzero()[0].tolist():
            feigned[:, agent], buses["_lie_place"][agent] = (1, 0), 0
            if (lie := links.lies.get(agent)) is None:
                continue
            if (place := place_of_lie(self.algorithm, lie.field)) is None:
                feigned[:, agent] = lie[1:]
            else:
                buses[["_lie_place", "_lie_factor", "_lie_offset"]][agent] = 1 + place, *lie[1:]

    def check_lie(self, field: str, where: str) -> None:
        message = self.algorithm.Message
        sent = message.dtype.names or () if message else self.algorithm._places
        known = [name for name in sent if place_of_lie(self.algorithm, name) is not None]
        if field not in (known := ["demand_mw", *known]):
            raise InputError(
                f"{where}: the agents of '{self.options.method_name}' send no '{field}' to lie "
                f"about. Give as field one of: {listing(known, 20)}."
            )

    def _note_round(self) -> None:
        assert self._tracer
        self._tracer.note(
            self.earlier_rounds + self.network.counted("round"), self.sites, self.runtime
        )

    def _run(self, most: int) -> tuple[str, str] | None:
        """Until all rest, or for so many rounds, or until the monitor sees a failure."""
        sites, network, monitor = self.sites, self.network, self.monitor
        last, failure = network.counted("round") + most, None
        if self._tracer and not network.counted("round") + self.earlier_rounds:
            self.runtime.run(0)
            self._note_round()
        while not (failure or sites.all_rest) and (left := last - network.counted("round")):
            self.runtime.run(1 if self._tracer else min(left, monitor.rounds_to_next_look()))
            failure = monitor.look()
            if self._tracer:
                self._note_round()
        return failure

    def propose(self, reading: Reading, p_mw: Floats) -> Proposal:
        sites, monitor, options, stops_itself = (
            self.sites,
            self.monitor,
            self.options,
            self.algorithm.stops_itself,
        )
        tolerance_mw, most = self.tolerance_mw(reading), self._most_rounds
        if options.rounds_in_a_step:
            most = options.rounds_in_a_step
        elif options.rounds and stops_itself:
            most = options.rounds
        elif options.rounds:
            most = max(most, int(100 * options.rounds * self.network.rounds_per_message))
        self._wake(reading)
        sites.hand_over(reading, p_mw)
        monitor.begin(self.fleet, tolerance_mw)
        failure, all_rest = self._run(most), sites.all_rest
        if is_cut_short := bool(options.rounds and stops_itself and not all_rest):
            self.runtime.commit_proposals()
        committed_mw = sites.setpoints_mw()
        is_still = abs(committed_mw - p_mw).sum() <= tolerance_mw
        found = Proposal(
            committed_mw,
            sites.by_node("price"),
            bool(sites.output("_is_content", True).all()),
            failure,
            not all_rest,
            q_mvar=sites.by_node("_committed_mvar") if options.reactive else None,
            vm_pu=sites.by_node("_committed_vm_pu") if options.reactive else None,
            is_committed=True,
        )
        if options.rounds_in_a_step and not stops_itself:
            accepts, lags = bool(is_still and monitor.prices_agree()), not monitor.has_converged()
            return replace(found, accepts=accepts, ran_out_of_rounds=lags, is_committed=False)
        if is_cut_short or (options.rounds and all_rest and not stops_itself):
            lags = is_cut_short or not monitor.has_converged()
            is_last = lags or is_still or not (options.has_slack or self.fleet.losses)
            return replace(found, ran_out_of_rounds=lags, is_last=bool(is_last))
        if not (options.rounds_in_a_step or failure or all_rest):
            remedy = f". To keep the last iterate, give {as_typed('rounds')}" * (not stops_itself)
            failure = "not-settled", f"the agents still disagreed after {most:,} rounds{remedy}"
        elif not options.rounds_in_a_step and sites.output("_has_given_up", False).any():
            failure = "not-settled", "the agents found no prices that they could agree on"
        return replace(found, failure=failure) if failure else found

    def talking(self) -> Flags:
        ends, roster = self.grid.end_node, self.links.roster
        working = np.append(self.network.working(self.sites.buses["_is_active"]), False)
        is_up = working[self.links.ports_along(ends)]
        if roster.kind != "buses":
            is_up |= np.equal(*roster.of_node[ends])
        return self.grid.carrying & is_up

    def count(self, messages: int, numbers: int) -> None:
        if not messages:
            return
        if (
            self.options.channel is not None
            or self.options.runtime == "mango"
            or self.network.pace.is_limited
        ):
            warn(
                "The messages by which the agents learn their branches are counted, but do not "
                "pass through a channel or mango's processes, and take no time."
            )
        traffic = self.network.traffic
        messages = round(messages * self.network.slowdown)
        traffic["messages"] += messages
        traffic["numbers"] += messages * numbers
        traffic["bytes"] += messages * wire.packet_bytes(numbers)
        traffic["largest_bytes"] = np.maximum(traffic["largest_bytes"], wire.packet_bytes(numbers))

    def trouble(self, reading: Reading, p_mw: Floats) -> str:
        links, needs_branches = self.links, needs_every_branch(self.algorithm, self.options)
        unheard = self.network.working(self.sites.buses["_is_active"]) & ~self.runtime.live
        if found := links.trouble(self.runtime.dead, unheard, needs_branches):
            return found
        if not needs_branches and (split := links.roster.listed(links.roster.in_several_islands)):
            return f"{split} lies in several islands, and its agent cannot tell them apart"
        if not links.has_lied.any():
            return ""
        # What the agents tell proves nothing now. Only a plain problem can be checked in its place.
        is_plain = self.algorithm not in (Optimal, Areas) and not grid_parts_asked_for(self.options)
        if is_plain and is_cheapest(self.grid, self.fleet, self.options, reading, p_mw):
            return ""
        if is_plain or links.lies:
            return f"{links.roster.listed(links.has_lied)} has sent wrong values"
        return ""

    def take_lists(self) -> dict[str, Any]:
        lists: dict[str, Any] = {"convergence": self.monitor.take_trace()}
        return lists | {"trace": self._tracer.take()} if self._tracer else lists

    def by_agent(self, p_mw: Floats, price: Floats) -> list[tuple]:
        roster = self.links.roster
        columns = price[roster.home].tolist(), roster.of_its_units(p_mw).tolist()
        return list(zip(roster.ids, *columns, strict=True)) if self._tracer else []

    def mismatch_estimate_mw(self) -> Floats | None:
        estimate_mw = self.sites.output("estimate_mw")
        return None if np.isnan(estimate_mw).all() else self.links.roster.by_node(estimate_mw)

    def close(self) -> None:
        self.runtime.close()
