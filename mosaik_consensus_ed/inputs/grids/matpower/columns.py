"""MATPOWER's names for the columns of its tables, and for the codes that stand in them.

The enumerations of columns count from 0, for use with numpy. A case file counts from 1, and gets
those numbers from functions such as `idx_bus`, which `INDEX_FUNCTIONS` describes.
"""

from collections.abc import Iterable
from enum import IntEnum


class BusType(IntEnum):
    """The codes in the column BUS_TYPE, which say what a power flow holds fixed at a bus."""

    PQ = 1  # active and reactive power
    PV = 2  # active power and voltage magnitude
    REFERENCE = 3  # voltage magnitude and angle
    ISOLATED = 4  # the bus is out of service


class CostModel(IntEnum):
    """The codes in the column MODEL, which say how a cost's parameters are to be read."""

    PIECEWISE = 1  # pairs of MW and cost
    POLYNOMIAL = 2  # coefficients, from the highest power down


class Bus(IntEnum):
    """The columns of mpc.bus."""

    BUS_I = 0  # the bus's number
    BUS_TYPE = 1
    PD = 2  # demand, in MW and Mvar
    QD = 3
    GS = 4  # the MW that the shunt draws, and the Mvar that it gives, at 1 p.u.
    BS = 5
    BUS_AREA = 6
    VM = 7  # voltage, in p.u. and degrees
    VA = 8
    BASE_KV = 9
    ZONE = 10
    VMAX = 11  # the voltage band, in p.u.
    VMIN = 12
    # Results of an optimal power flow.
    LAM_P = 13
    LAM_Q = 14
    MU_VMAX = 15
    MU_VMIN = 16


class Gen(IntEnum):
    """The columns of mpc.gen, which holds generators and dispatchable loads."""

    GEN_BUS = 0
    PG = 1  # output, in MW and Mvar
    QG = 2
    QMAX = 3
    QMIN = 4
    VG = 5  # voltage setpoint, in p.u.
    MBASE = 6
    GEN_STATUS = 7
    PMAX = 8
    PMIN = 9
    # The capability curve: two outputs in MW, and the limits on Q at each. Version 1 of the case
    # format has none of the columns from here on.
    PC1 = 10
    PC2 = 11
    QC1MIN = 12
    QC1MAX = 13
    QC2MIN = 14
    QC2MAX = 15
    # Ramp rates, and the area participation factor.
    RAMP_AGC = 16
    RAMP_10 = 17
    RAMP_30 = 18
    RAMP_Q = 19
    APF = 20
    # Results of an optimal power flow.
    MU_PMAX = 21
    MU_PMIN = 22
    MU_QMAX = 23
    MU_QMIN = 24


class Branch(IntEnum):
    """The columns of mpc.branch, which holds lines and transformers."""

    F_BUS = 0  # the from bus and the to bus
    T_BUS = 1
    BR_R = 2  # resistance, reactance and total charging susceptance, in p.u.
    BR_X = 3
    BR_B = 4
    RATE_A = 5  # long-term, short-term and emergency ratings, in MVA
    RATE_B = 6
    RATE_C = 7
    TAP = 8  # the ratio at the from end; 0 means 1
    SHIFT = 9  # in degrees
    BR_STATUS = 10
    # Limits on the angle across the branch, in degrees. Version 1 of the case format has none.
    ANGMIN = 11
    ANGMAX = 12
    # Results of a power flow, and of an optimal power flow.
    PF = 13
    QF = 14
    PT = 15
    QT = 16
    MU_SF = 17
    MU_ST = 18
    MU_ANGMIN = 19
    MU_ANGMAX = 20


class GenCost(IntEnum):
    """The columns of mpc.gencost, whose rows go with those of mpc.gen."""

    MODEL = 0
    STARTUP = 1
    SHUTDOWN = 2
    NCOST = 3  # the number of points or coefficients
    COST = 4  # the first of the columns that hold them


class DcLine(IntEnum):
    """The columns of mpc.dcline. An F or a T in a name stands for the from end or the to end."""

    F_BUS = 0
    T_BUS = 1
    BR_STATUS = 2
    PF = 3  # flows, in MW and Mvar
    PT = 4
    QF = 5
    QT = 6
    VF = 7  # voltage setpoints, in p.u.
    VT = 8
    PMIN = 9  # limits on PF
    PMAX = 10
    QMINF = 11
    QMAXF = 12
    QMINT = 13
    QMAXT = 14
    LOSS0 = 15  # the losses are LOSS0 + LOSS1·PF
    LOSS1 = 16
    # Results of an optimal power flow.
    MU_PMIN = 17
    MU_PMAX = 18
    MU_QMINF = 19
    MU_QMAXF = 20
    MU_QMINT = 21
    MU_QMAXT = 22


def counted_from_one(columns: Iterable[IntEnum]) -> dict[str, int]:
    """Return the number that each of these columns has in MATLAB, by its name."""
    return {column.name: column + 1 for column in columns}


_GEN_COLUMNS = list(Gen)
_BRANCH_COLUMNS = list(Branch)

INDEX_FUNCTIONS: dict[str, dict[str, int]] = {
    "idx_bus": {
        "PQ": BusType.PQ,
        "PV": BusType.PV,
        "REF": BusType.REFERENCE,
        "NONE": BusType.ISOLATED,
        **counted_from_one(Bus),
    },
    "idx_gen": {
        **counted_from_one(_GEN_COLUMNS[: Gen.PC1]),
        **counted_from_one(_GEN_COLUMNS[Gen.MU_PMAX :]),
        **counted_from_one(_GEN_COLUMNS[Gen.PC1 : Gen.MU_PMAX]),
    },
    "idx_brch": {
        **counted_from_one(_BRANCH_COLUMNS[: Branch.ANGMIN]),
        **counted_from_one(_BRANCH_COLUMNS[Branch.PF : Branch.MU_ANGMIN]),
        **counted_from_one(_BRANCH_COLUMNS[Branch.ANGMIN : Branch.PF]),
        **counted_from_one(_BRANCH_COLUMNS[Branch.MU_ANGMIN :]),
    },
    "idx_cost": {
        "PW_LINEAR": CostModel.PIECEWISE,
        "POLYNOMIAL": CostModel.POLYNOMIAL,
        **counted_from_one(GenCost),
    },
}
"""The constants that each of MATPOWER's functions returns, by name and in the order of its results.

That is not the order of the tables: the columns that version 2 added come after older results.
"""
