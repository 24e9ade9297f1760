"""Finds an exact meter that contradicts those around it, and puts what they say in its place.

A node's *offset* is the power that its meter shows beyond the model, and a branch's *gap* is the
same for its current. Either is *odd* if it is more than rounding. A bus with an odd one asks its
neighbours for theirs. The pattern then tells a faulty meter from a wrong model:

- A wrong voltage gives offsets at all neighbours, which one other voltage would explain.
- A wrong current gives a gap, though the powers at both of its ends add up.
- A wrong power gives an offset at that one bus, and nothing else.

A *node* is a bus of the grid model, in which buses that closed switches join count as one. A
*reading* is the meters' values from one power flow. The model *outvotes* a meter when the value
that the other meters imply replaces the meter's own. A branch is *talking* if its two ends can send
each other messages. A branch is *carrying* if it is closed and energised.
"""

from dataclasses import replace

import numpy as np

from ...model.arrays import Flags, Floats, Phasors, sum_by
from ...model.errors import InputError, listing
from ...model.method import Method
from ...model.wording import as_typed
from .learning import FURTHEST_RATIO_CHANGE
from .measurement import Comparison
from .outvoted import OutvotedMeters

# A gap is *gross* if the metered current and the model's differ by more than this factor. Wrong
# branch data do not explain that much.
GROSS_FACTOR = 2.0
# A difference is *clear* if rounding would explain less than this share of it.
CLEAR_SHARE = 1e-2
# A voltage meter is outvoted if another voltage would leave less than this share of its neighbours'
# offsets.
LEFT_SHARE = CLEAR_SHARE / 10
# The other voltage may leave this larger share at a node where several gross gaps meet, since no
# wrong model would give those.
LEFT_SHARE_IF_GROSS = 0.2
# A meter that shows less than this share of the model's current shows none.
DEAD_SHARE = 1e-6
# The number of fixed-point iterations that find the voltage which fits a node's metered power.
VOLTAGE_ITERATIONS = 8
# A bus tells its voltage and its offset, two numbers each, and whether its model has fitted.
NUMBERS_IN_A_MESSAGE = 5


class Screening:
    """Screens one reading after another. A model outvotes a meter only where it last fitted."""

    def __init__(self, is_same_grid: bool) -> None:
        """`is_same_grid` says that the model is known to be of the metered grid.

        Then no difference between the two stops the run, however large it is.
        """
        self._is_same_grid = is_same_grid
        self._outvoted = OutvotedMeters()
        self._has_fitted: Flags | None = None
        """By node: whether the model fitted its meters in the last reading."""

    def screened(self, compared: Comparison, method: Method, time: str) -> Comparison:
        """Return the comparison with each faulty meter replaced, and count the messages for that.

        Raises `InputError` if the meters and the model cannot be of the same grid.
        """
        if not compared.agrees:
            talking = method.talking()
            end_asks = compared.odd_nodes[compared.grid.end_node] | compared.odd_branches
            questions = int((end_asks & talking).sum())
            method.count(2 * questions, NUMBERS_IN_A_MESSAGE)  # each gets an answer
            compared = self._with_faulty_meters_replaced(compared, talking, time)
            if not self._is_same_grid:
                _check_is_the_same_grid(compared)
        self._has_fitted = ~compared.odd_nodes
        return compared

    def _may_outvote(self, compared: Comparison, talking: Flags) -> Flags:
        """The nodes that can ask all neighbours, and around which the model has last fitted."""
        grid = compared.grid
        may_outvote = grid.count_at_nodes(grid.carrying & ~talking) == 0
        if self._has_fitted is not None:
            may_outvote &= self._has_fitted & _has_no_neighbour_in(compared, ~self._has_fitted)
        return may_outvote

    def _with_faulty_meters_replaced(
        self, compared: Comparison, talking: Flags, time: str
    ) -> Comparison:
        """Replace wrong voltages, then currents, then powers, and compare anew after each."""
        grid = compared.grid
        may_outvote = self._may_outvote(compared, talking)

        with np.errstate(all="ignore"):
            fitting_voltage = _voltages_by_neighbours(compared)
            is_wrong = _wrong_voltages(compared, fitting_voltage) & may_outvote
        if is_wrong.any():
            self._outvoted.warn_of_nodes("voltage", grid, is_wrong, time)
            voltage = np.where(is_wrong, fitting_voltage, compared.voltage)
            compared = Comparison(replace(compared.meters, voltage=voltage), grid)

        is_wrong = _wrong_currents(compared, may_outvote) & talking
        if is_wrong.any():
            self._outvoted.warn_of_branches(grid, is_wrong, time)
            current = np.where(is_wrong, np.nan, compared.meters.branch_current)
            compared = Comparison(replace(compared.meters, branch_current=current), grid)

        is_wrong = _wrong_powers(compared) & may_outvote
        if is_wrong.any():
            self._outvoted.warn_of_nodes("power", grid, is_wrong, time)
            demand = compared.meters.demand + compared.offset * is_wrong
            compared = Comparison(replace(compared.meters, demand=demand), grid)
        return compared


def _has_no_neighbour_in(compared: Comparison, nodes: Flags) -> Flags:
    """By node: whether none of its carrying branches leads to one of these nodes."""
    grid = compared.grid
    leads_there = nodes[grid.end_node[::-1]] & grid.carrying
    return grid.count_at_nodes(leads_there) == 0


def _has_clear_offset(compared: Comparison) -> Flags:
    """By node: whether its offset is far more than rounding."""
    return abs(compared.offset) * CLEAR_SHARE > compared.tolerance_mva


def _has_gross_gap(compared: Comparison) -> Flags:
    """By branch: whether its meter is further from the model than any wrong data could be."""
    by_model = compared.size.max(axis=0)
    by_meter = by_model + compared.current_gap
    is_gross = (by_meter > GROSS_FACTOR * by_model) | (by_model > GROSS_FACTOR * by_meter)
    return compared.odd_branches & is_gross


def _shows_no_current(compared: Comparison) -> Flags:
    """By branch: whether its meter shows nothing, though the voltages say that a current flows."""
    is_dead = compared.meters.branch_current[0] < DEAD_SHARE * compared.size[0]
    return compared.odd_branches & is_dead


def _voltages_by_neighbours(compared: Comparison) -> Phasors:
    """By node: the voltage at which it would send its metered power, if all other voltages stay."""
    admittance = compared.grid.admittance_matrix
    self_admittance = admittance.diagonal()
    neighbours_current = admittance @ compared.voltage - self_admittance * compared.voltage
    voltage = -neighbours_current / self_admittance  # at which it would send nothing
    for _ in range(VOLTAGE_ITERATIONS):
        sent_current = (compared.meters.sent / voltage).conj()
        voltage = (sent_current - neighbours_current) / self_admittance
    return voltage


def _wrong_voltages(compared: Comparison, fitting_voltage: Phasors) -> Flags:
    """The nodes at which the fitting voltage would explain the offsets of two or more neighbours.

    A neighbour that has a power meter is a *witness*.
    """
    grid = compared.grid
    has_power_meter = compared.meters.has_power_meter
    # Each entry of the matrix tells what one suspect's voltage does to one witness's power.
    admittance = grid.admittance_matrix.tocoo()
    witness = admittance.row
    suspect = admittance.col
    is_witness = (witness != suspect) & has_power_meter[witness]
    voltage_step = fitting_voltage - compared.voltage
    power_step = compared.voltage[witness] * (admittance.data * voltage_step[suspect]).conj()

    def sum_over_witnesses(values: Floats) -> Floats:
        return sum_by(suspect, np.where(is_witness, values, 0), grid.node_count)

    witness_count = sum_over_witnesses(np.ones(len(suspect)))
    offsets_mva = sum_over_witnesses(abs(compared.offset[witness]))
    offsets_left_mva = sum_over_witnesses(abs(compared.offset[witness] - power_step))

    is_suspect = has_power_meter & (offsets_mva * CLEAR_SHARE > compared.tolerance_mva)
    # At a node with transformers but no line, a wrong voltage looks like a wrong tap, unless it is
    # far off.
    has_line = grid.count_at_nodes(grid.is_line & grid.carrying) > 0
    is_suspect &= has_line | (abs(voltage_step) > FURTHEST_RATIO_CHANGE)
    has_gross_gaps = grid.count_at_nodes(_has_gross_gap(compared)) > 1
    allowed_share = np.where(has_gross_gaps, LEFT_SHARE_IF_GROSS, LEFT_SHARE)
    is_explained = offsets_left_mva < allowed_share * offsets_mva
    return is_suspect & (witness_count > 1) & is_explained


def _wrong_currents(compared: Comparison, may_outvote: Flags) -> Flags:
    """The branches at whose ends the powers add up with the model's current, not the meter's."""
    grid = compared.grid
    meters = compared.meters
    ends = grid.end_node
    gap = abs(compared.current_gap)
    is_clear = gap * CLEAR_SHARE > compared.tolerance_mva[ends].min(axis=0)
    can_be_checked = meters.has_power_meter[ends].any(axis=0)

    both_ends_fit_model = (may_outvote & ~compared.odd_nodes)[ends].all(axis=0)
    sent_by_current_meters = grid.injection(compared.voltage, compared.metered_current)
    imbalance_mva = abs(meters.sent - sent_by_current_meters)
    upsets_an_end = (imbalance_mva[ends] > gap / 2).any(axis=0)
    is_outvoted = both_ends_fit_model & (upsets_an_end | _has_gross_gap(compared))

    # A line that really carried nothing would leave its whole current as an offset at its ends.
    has_small_offsets = abs(compared.offset)[ends].max(axis=0) < gap / 2
    is_dead_meter = _shows_no_current(compared) & has_small_offsets
    return is_clear & can_be_checked & (is_outvoted | is_dead_meter)


def _wrong_powers(compared: Comparison) -> Flags:
    """The nodes that alone have an offset. A wrong branch would show at both ends, or as a gap."""
    has_odd_branch = compared.grid.count_at_nodes(compared.odd_branches) > 0
    is_odd_or_unmetered = compared.odd_nodes | ~compared.meters.has_power_meter
    is_alone = _has_no_neighbour_in(compared, is_odd_or_unmetered)
    return _has_clear_offset(compared) & is_alone & ~has_odd_branch


def _check_is_the_same_grid(compared: Comparison) -> None:
    """Raise `InputError` if a closed branch is really open, or the offsets exceed the flows."""
    grid = compared.grid
    is_open = _shows_no_current(compared) & _has_clear_offset(compared)[grid.end_node].all(axis=0)
    offset_mva = abs(compared.offset)
    all_flows_mva = compared.size.sum() / 2  # each branch has two ends
    if is_open.any():
        finding = f"{listing(np.array(grid.branch_ids)[is_open])} carries no current"
    elif offset_mva.sum() > all_flows_mva + compared.tolerance_mva.sum() / CLEAR_SHARE:
        place = grid.node_name(int(offset_mva.argmax()))
        finding = f"the voltages around {place} do not fit its power at all"
    else:
        return
    raise InputError(
        f"By the meters, {finding}, so the grid simulator does not run the net that the dispatch "
        "was given. Give both the same net, and switch lines through events. If the meters err at "
        f"random, say how much with {as_typed('noise')}."
    )
