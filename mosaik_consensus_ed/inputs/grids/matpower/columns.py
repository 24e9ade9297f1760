"""MATPOWER's names for the columns of its tables. The enumerations count from 0."""

from enum import IntEnum
from typing import Any

PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4
PIECEWISE, POLYNOMIAL = 1, 2

Bus = IntEnum(
    "Bus",
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    start=0,
)
Gen = IntEnum(
    "Gen",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
    "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    start=0,
)
Branch = IntEnum(
    "Branch",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
    "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    start=0,
)
GenCost = IntEnum("GenCost", "MODEL STARTUP SHUTDOWN NCOST COST", start=0)
DcLine = IntEnum(
    "DcLine",
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 "
    "MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT",
    start=0,
)


def from_one(*runs: Any) -> dict[str, int]:
    return {column.name: column + 1 for run in runs for column in run}


_gen, _branch = list(Gen), list(Branch)
# What each function returns, in order. Columns that version 2 added come after older results.
INDEX_FUNCTIONS = {
    "idx_bus": {"PQ": PQ, "PV": PV, "REF": REFERENCE, "NONE": ISOLATED} | from_one(Bus),
    "idx_gen": from_one(_gen[: Gen.PC1], _gen[Gen.MU_PMAX :], _gen[Gen.PC1 : Gen.MU_PMAX]),
    "idx_brch": from_one(
        _branch[: Branch.ANGMIN],
        _branch[Branch.PF : Branch.MU_ANGMIN],
        _branch[Branch.ANGMIN : Branch.PF],
        _branch[Branch.MU_ANGMIN :],
    ),
    "idx_cost": {"PW_LINEAR": PIECEWISE, "POLYNOMIAL": POLYNOMIAL} | from_one(GenCost),
}
