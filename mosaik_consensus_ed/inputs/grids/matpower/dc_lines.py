"""The conversion of a MATPOWER case's mpc.dcline into the DC lines of a pandapower net.

The lines get the powers that MATPOWER's `toggle_dcline` gives them. MATPOWER works out a line's
losses from the power at its from end, even if that end receives. pandapower works them out from
the power that is sent. So a line that runs backwards is turned round.

A *case* is the struct `mpc` that a MATPOWER file defines. A row is *on* if its status says so, and
if none of its buses is isolated.
"""

from typing import NamedTuple

import numpy as np
import pandapower as pp

from ....model.arrays import Floats
from ....model.errors import InputError
from ..tables import Net
from .case import Case
from .columns import DcLine


class _End(NamedTuple):
    """One end of a DC line."""

    bus_position: int
    """The row of its bus in mpc.bus."""
    min_q_mvar: float
    max_q_mvar: float


class _Transfer(NamedTuple):
    """A DC line, described in the direction in which its power flows."""

    sending: _End
    receiving: _End
    sent_mw: float
    max_sent_mw: float
    fixed_loss_mw: float
    loss_share: float
    """The share of the sent power that is lost, beside the fixed loss."""


def add_dc_lines(net: Net, case: Case, held_vm_pu: Floats) -> None:
    """Add the DC lines that are on to the net, each with its row in mpc.dcline for its index.

    `held_vm_pu` is the voltage setpoint of each row of mpc.bus.
    """
    case.dcline.require_finite(case.dcline_on, DcLine.PF, DcLine.LOSS0, DcLine.LOSS1)
    for index in np.flatnonzero(case.dcline_on).tolist():
        transfer = _transfer(case, index)
        sending = transfer.sending
        receiving = transfer.receiving
        pp.create_dcline(
            net,
            from_bus=case.bus_index[sending.bus_position],
            to_bus=case.bus_index[receiving.bus_position],
            p_mw=transfer.sent_mw,
            loss_percent=100 * transfer.loss_share,
            loss_mw=transfer.fixed_loss_mw,
            vm_from_pu=held_vm_pu[sending.bus_position],
            vm_to_pu=held_vm_pu[receiving.bus_position],
            max_p_mw=transfer.max_sent_mw,
            min_q_from_mvar=sending.min_q_mvar,
            min_q_to_mvar=receiving.min_q_mvar,
            max_q_from_mvar=sending.max_q_mvar,
            max_q_to_mvar=receiving.max_q_mvar,
            name=f"DC line {index + 1}",
            index=index,
        )


def _transfer(case: Case, index: int) -> _Transfer:
    """Read one row of mpc.dcline, and turn the line round if its to end sends."""
    row = case.dcline.rows[index]
    from_position, to_position = case.dcline_ends[:, index]
    from_end = _End(from_position, row[DcLine.QMINF], row[DcLine.QMAXF])
    to_end = _End(to_position, row[DcLine.QMINT], row[DcLine.QMAXT])
    from_mw = row[DcLine.PF]
    # If the from end draws nothing, the to end must supply any fixed loss.
    runs_backwards = from_mw < 0 or (from_mw == 0 and row[DcLine.LOSS0] != 0)
    if not runs_backwards:
        return _Transfer(
            sending=from_end,
            receiving=to_end,
            sent_mw=from_mw,
            max_sent_mw=row[DcLine.PMAX],
            fixed_loss_mw=row[DcLine.LOSS0],
            loss_share=row[DcLine.LOSS1],
        )

    loss_mw = row[DcLine.LOSS0] + row[DcLine.LOSS1] * from_mw
    sent_mw = loss_mw - from_mw
    if sent_mw <= 0:
        raise InputError(
            f"{case.dcline.where(index)}: with its negative losses, this DC line gives power "
            "and draws none. Correct LOSS0 and LOSS1."
        )
    return _Transfer(
        sending=to_end,
        receiving=from_end,
        sent_mw=sent_mw,
        max_sent_mw=-row[DcLine.PMIN],
        fixed_loss_mw=loss_mw,
        loss_share=0.0,
    )
