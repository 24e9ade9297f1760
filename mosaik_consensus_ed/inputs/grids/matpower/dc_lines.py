"""The rows of mpc.dcline as a net's dcline rows, with the powers that `toggle_dcline` gives."""

import numpy as np
import pandapower as pp

from ....model.arrays import Floats
from ....model.errors import InputError
from ..tables import Net
from .case import Case
from .columns import DcLine


def add_dc_lines(net: Net, case: Case, held_vm_pu: Floats) -> None:
    """Those that are on, each under its position in the file."""
    dcline = case.dcline
    dcline.require_finite(case.dcline_on, DcLine.PF, DcLine.LOSS0, DcLine.LOSS1)
    for index in np.flatnonzero(case.dcline_on).tolist():
        row, ends = dcline.cells[index], case.dcline_ends[:, index]
        sent_mw, loss_mw, loss_share = row[[DcLine.PF, DcLine.LOSS0, DcLine.LOSS1]]
        low_mvar, high_mvar = row[[DcLine.QMINF, DcLine.QMINT]], row[[DcLine.QMAXF, DcLine.QMAXT]]
        most_mw = row[DcLine.PMAX]
        # MATPOWER reckons from the `from` end even against the flow, pandapower along the flow.
        if sent_mw < 0 or (sent_mw == 0 and loss_mw != 0):
            loss_mw, loss_share = loss_mw + loss_share * sent_mw, 0.0
            sent_mw, most_mw = loss_mw - sent_mw, -row[DcLine.PMIN]
            ends, low_mvar, high_mvar = ends[::-1], low_mvar[::-1], high_mvar[::-1]
            if sent_mw <= 0:
                raise InputError(
                    f"{dcline.where(index)}: with its negative losses, this DC line gives power "
                    "and draws none. Correct LOSS0 and LOSS1."
                )
        pp.create_dcline(
            net,
            *case.bus_index[ends],
            p_mw=sent_mw,
            loss_percent=100 * loss_share,
            loss_mw=loss_mw,
            vm_from_pu=held_vm_pu[ends[0]],
            vm_to_pu=held_vm_pu[ends[1]],
            max_p_mw=most_mw,
            min_q_from_mvar=low_mvar[0],
            min_q_to_mvar=low_mvar[1],
            max_q_from_mvar=high_mvar[0],
            max_q_to_mvar=high_mvar[1],
            name=f"DC line {index + 1}",
            index=index,
        )
