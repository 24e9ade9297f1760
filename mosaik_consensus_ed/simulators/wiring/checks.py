"""Connections in a user's world that would not do what they seem to."""

from collections import Counter

from mosaik.scenario import Entity

from ...model.errors import InputError, listing, warn
from ...settings import Options
from .. import attributes as attrs
from ..grids.adapter import GridAdapter, Port
from .devices import power_feed
from .private import Link
from .rewiring import input_of


def refuse_ignored(links: list[Link], dispatch: Entity, options: Options) -> None:
    """`links` are the user's own."""
    into = [link for link in links if link.target.sid == dispatch.sid]
    ports = Counter((link.target, link.target_attr) for link in into)
    for link in into:
        target = link.target
        name = link.target_attr
        what = f"{link.source.full_id} is connected to {name} of {target.eid}"
        if target.type == "Unit" and not attrs.steers(target.type, name):
            raise InputError(
                f"{what}, which is no input. Connect what is available to {attrs.MAXIMUM}, or make "
                "the simulator a unit, by a cost row with its entity."
            )
        if attrs.is_result(target.type, name):
            raise InputError(f"{what}, which is an output. Turn the connection round.")
        if name in (attrs.MAXIMUM, attrs.LINEAR_COST) and ports[target, name] > 1:
            raise InputError(f"{what}, and so is another source. Keep one.")
        if name in attrs.FORECAST_INPUTS.get(target.type, ()) and options.horizon == 1:
            warn("Forecasts are connected to the dispatch, but count only with a horizon above 1.")


def _is_the_same_power(feed: Link, into_grid: float, maximum: Link) -> bool:
    """Not if the feed is a load, of which the unit may shed as much."""
    try:
        signs = [link.transform(1.0) if link.transform else 1.0 for link in (feed, maximum)]
        return bool(into_grid * signs[0] * signs[1] > 0)
    except Exception:  # a user's transform need not take a number
        return into_grid > 0


def counted_twice(
    links: list[Link], adapter: GridAdapter, dispatch: Entity
) -> set[tuple[Port, str]]:
    """The inputs and sources whose feed is also the maximum of a unit at that bus."""
    units = {tuple(child.extra_info.get("_element", ())) for child in dispatch.children}
    maxima = {
        (link.source, link.source_attr, link.target.extra_info["bus"]): link
        for link in links
        if link.target.sid == dispatch.sid and link.target.type == "Unit"
        if link.target_attr == attrs.MAXIMUM and not link.target.extra_info["_device"]
    }
    doubles = set()
    for link in links:
        port = power_feed(link, adapter) if maxima else None
        most = port and maxima.get((link.source, link.source_attr, adapter.bus_of(port)))
        is_beside = port and port.place not in units
        if port and most and is_beside and _is_the_same_power(link, adapter.into_grid(port), most):
            doubles.add((port, link.source.full_id))
            warn(
                f"{link.source.full_id} feeds {link.target.eid}, and is also the maximum of "
                f"{most.target.eid} there. It counts once, as that unit. To say so, give the "
                "unit's row an entity in place of that maximum."
            )
    return doubles


def warn_of_unknown_inputs(links: list[Link], adapter: GridAdapter) -> None:
    parts = {adapter.grid, *adapter.grid.children, *(p.entity for p in adapter.inputs.values())}
    unknown = [k for k in links if k.target in parts and not input_of(k, adapter)]
    if names := sorted({f"{link.target_attr} of {link.target.eid}" for link in unknown}):
        warn(
            f"The dispatch does not know what {listing(names)} does to the grid. It follows that "
            "only once the meters have shown it."
        )


def warn_of_recorders(
    links: list[Link], adapter: GridAdapter, outputs: set[tuple[str, str]], devices: set[str]
) -> None:
    """Of these outputs and these curtailed devices' feeds, which lack the dispatch's part."""
    outputs = outputs | {
        (link.source.full_id, link.source_attr)
        for link in links
        if link.source.full_id in devices and power_feed(link, adapter)
    }
    names = {
        link.source.full_id
        for link in links
        if link.target.sid != adapter.grid.sid
        if link.target.type not in ("Agent", "Unit", attrs.DISPATCH)
        if (link.source.full_id, link.source_attr) in outputs
    }
    if names:
        warn(
            f"The power that is read from {listing(sorted(names))} is that without the dispatch, "
            "which moves it by a feed at its bus. For the real output, read P[MW] of its Unit."
        )
