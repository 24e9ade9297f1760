"""Finds an exact meter that contradicts those around it, and puts what they say in its place.

A bus whose meters do not fit its model asks its neighbours whether theirs do.
"""

from dataclasses import replace

import numpy as np

from ...model.arrays import Flags, Floats, Phasors, sum_by
from ...model.errors import InputError, listing, warn
from ...model.grid import Grid
from ...model.method import Method
from ...model.wording import as_typed
from .learning import RATIO_DOUBT
from .measurement import Comparison, Meters

# No data sheet is off by this factor.
GROSS = 2.0
# An explanation is clear if it leaves less than this share of what it explains.
CLEAR = 1e-2
# A bus tells its voltage and its offset, and whether its model has fitted.
NUMBERS_IN_A_MESSAGE = 5
_OUTVOTED = "What the meters around say is used instead."


def _around(compared: Comparison, per_node: Floats | Flags) -> Floats:
    """The sum over each node's neighbours, once for each branch."""
    grid = compared.grid
    return grid.at_ends(per_node[grid.end_node[::-1]] * (1.0 * grid.carrying))


def _is_noticeable(compared: Comparison) -> Flags:
    return abs(compared.offset) * CLEAR > compared.slight_mva


def _is_gross(compared: Comparison) -> Flags:
    """By line."""
    implied = compared.size.max(axis=0)
    metered = implied + compared.current_gap
    return compared.odd_branches & ((metered > GROSS * implied) | (implied > GROSS * metered))


def _is_dead(compared: Comparison) -> Flags:
    """By line: whether its meter shows nothing, against the voltages."""
    return compared.odd_branches & (compared.meters.branch_current[0] < 1e-6 * compared.size[0])


def _voltages_by_neighbours(compared: Comparison) -> Phasors:
    """The voltage at which each node would send what its power meter shows."""
    matrix = compared.grid.admittance_matrix
    voltage = compared.voltage
    own = matrix.diagonal()
    others = matrix @ voltage - own * voltage
    found = -others / own
    for _ in range(8):
        found = ((compared.meters.sent / found).conj() - others) / own
    return found


def _wrong_voltages(compared: Comparison) -> tuple[Flags, Phasors]:
    """Another voltage there explains the offsets of two or more neighbours."""
    matrix = compared.grid.admittance_matrix.tocoo()
    found = _voltages_by_neighbours(compared)
    there = matrix.row
    here = matrix.col
    before = compared.offset[there]
    after = (
        before - compared.voltage[there] * (matrix.data * (found - compared.voltage)[here]).conj()
    )
    is_witness = (there != here) & compared.meters.has_power_meter[there]
    count, was, left = (
        sum_by(here, np.where(is_witness, values, 0), len(found))
        for values in (np.ones(len(here)), abs(before), abs(after))
    )
    has_gross = compared.grid.count_at_nodes(_is_gross(compared)) > 1
    is_odd = compared.meters.has_power_meter & (was * CLEAR > compared.slight_mva)
    # To transformers alone, a wrong voltage looks like a wrong tap, unless it is far off.
    grid = compared.grid
    has_line = grid.count_at_nodes(grid.is_line & grid.carrying) > 0
    is_odd &= has_line | (abs(found - compared.voltage) > 10 * RATIO_DOUBT)
    return is_odd & (count > 1) & (left < np.where(has_gross, 0.2, CLEAR / 10) * was), found


def _wrong_powers(compared: Comparison) -> Flags:
    """A wrong branch would show at both of its ends, or in its own meter."""
    has_odd_line = compared.grid.count_at_nodes(compared.odd_branches) > 0
    is_alone = _around(compared, compared.odd_nodes | ~compared.meters.has_power_meter) == 0
    return _is_noticeable(compared) & is_alone & ~has_odd_line


def _wrong_currents(compared: Comparison, is_trusted: Flags) -> Flags:
    """Both ends' powers add up with the model's current, and not with the meter's."""
    grid = compared.grid
    gap = abs(compared.current_gap)
    ends = grid.end_node
    by_meters = grid.injection(compared.voltage, compared.metered_current)
    is_worse = (abs(compared.meters.sent - by_meters)[ends] > gap / 2).any(axis=0)
    add_up = (is_trusted & ~compared.odd_nodes)[ends].all(axis=0) & (is_worse | _is_gross(compared))
    is_refuted = _is_dead(compared) & (abs(compared.offset)[ends].max(axis=0) < gap / 2)
    is_noticeable = gap * CLEAR > compared.slight_mva[ends].min(axis=0)
    return is_noticeable & compared.meters.has_power_meter[ends].any(axis=0) & (add_up | is_refuted)


def _check_is_the_same_grid(compared: Comparison) -> None:
    grid = compared.grid
    is_open = _is_dead(compared) & _is_noticeable(compared)[grid.end_node].all(axis=0)
    if is_open.any():
        what = f"{listing(np.array(grid.branch_ids)[is_open])} carries no current"
    elif abs(compared.offset).sum() > compared.size.sum() / 2 + compared.slight_mva.sum() / CLEAR:
        node = int(abs(compared.offset).argmax())
        what = f"the voltages around {grid.node_name(node)} do not fit its power at all"
    else:
        return
    raise InputError(
        f"By the meters, {what}, so the grid simulator does not run the net that the dispatch was "
        "given. Give both the same net, and switch lines through events. If the meters err at "
        f"random, say how much with {as_typed('noise')}."
    )


class Outvoted:
    """Names each meter that the others have outvoted, once."""

    def __init__(self) -> None:
        self._named: set[tuple[str, str]] = set()

    def _name(self, quantity: str, places: list[str], time: str) -> None:
        if new := [place for place in places if (quantity, place) not in self._named]:
            self._named |= {(quantity, place) for place in new}
            warn(f"At {time}, the {quantity} {listing(new)} contradicts other meters. {_OUTVOTED}")

    def name_nodes(self, quantity: str, grid: Grid, nodes: Flags, time: str) -> None:
        places = [grid.node_name(node) for node in np.flatnonzero(nodes).tolist()]
        self._name(f"{quantity} measured at", places, time)

    def name_branches(self, grid: Grid, branches: Flags, time: str) -> None:
        places = [grid.branch_ids[at] for at in np.flatnonzero(branches).tolist()]
        self._name("current measured on", places, time)


class Screening:
    """A bus's model can outvote a meter only where it fitted the last reading."""

    def __init__(self, is_same_grid: bool) -> None:
        """With `is_same_grid`, no difference between model and meters stops the run."""
        self._is_same_grid = is_same_grid
        self._outvoted = Outvoted()
        self._fitted: Flags | None = None

    def screened(self, compared: Comparison, method: Method, time: str) -> Comparison:
        """Raises `InputError` if the meters and the model cannot be of the same grid."""
        if not compared.agrees:
            talking = method.talking()
            asks = compared.odd_nodes[compared.grid.end_node] | compared.odd_branches
            questions = int((asks & talking).sum())
            method.count(2 * questions, NUMBERS_IN_A_MESSAGE)
            compared = self._mended(compared, talking, time)
            if not self._is_same_grid:
                _check_is_the_same_grid(compared)
        self._fitted = ~compared.odd_nodes
        return compared

    def _mended(self, compared: Comparison, talking: Flags, time: str) -> Comparison:
        grid = compared.grid
        # A bus that cannot ask all of its neighbours outvotes nothing.
        is_trusted = grid.count_at_nodes(grid.carrying & ~talking) == 0
        if self._fitted is not None:
            is_trusted &= self._fitted & (_around(compared, ~self._fitted) == 0)

        def mended(**values: np.ndarray) -> Comparison:
            meters: Meters = replace(compared.meters, **values)
            return Comparison(meters, grid)

        with np.errstate(all="ignore"):
            is_wrong, found = _wrong_voltages(compared)
        if (is_wrong := is_wrong & is_trusted).any():
            self._outvoted.name_nodes("voltage", grid, is_wrong, time)
            compared = mended(voltage=np.where(is_wrong, found, compared.voltage))
        if (is_wrong := _wrong_currents(compared, is_trusted) & talking).any():
            self._outvoted.name_branches(grid, is_wrong, time)
            current = np.where(is_wrong, np.nan, compared.meters.branch_current)
            compared = mended(branch_current=current)
        if (is_wrong := _wrong_powers(compared) & is_trusted).any():
            self._outvoted.name_nodes("power", grid, is_wrong, time)
            compared = mended(demand=compared.meters.demand + compared.offset * is_wrong)
        return compared
