"""What a run's numbers stand for: whether it was dispatched, had real prices, and served all load.

The headline figures and the plots both ask here, so that they agree. Where a limit or a store's
target cannot be kept, a solver pays a *penalty*. That goes into the interval's prices, which are
then no costs. A *part* is an ingredient of the dispatch problem, such as the line limits.
"""

import pandas as pd

from ..problem.parts import PARTS
from ..results.reader import ResultFolder

LEAST_PRICE = 0.1
"""A price, or a difference of prices, that is far below this is only a solver's residue."""
# Unserved power up to this share of the peak demand is only a solver's residue.
_RESIDUE_SHARE_OF_DEMAND = 1e-5
_BREACH_STATUSES = {part.breach_status for part in PARTS}


def is_dispatched(folder: ResultFolder) -> bool:
    """Whether a method chose the outputs. If none did, the run has no prices and no agents."""
    return folder.summary["settings"]["method"] != "none"


def is_in_order(folder: ResultFolder) -> pd.Series:
    """Whether each interval settled, or in a run with no dispatch, was within all limits."""
    steps = folder.steps
    is_settled = steps.status == "settled"
    if is_dispatched(folder):
        return is_settled
    return is_settled & steps.overloaded.isna() & steps.out_of_band.isna()


def is_penalty(steps: pd.DataFrame) -> pd.Series:
    """Whether each interval's prices hold a penalty.

    A folder of an earlier release does not say so. There, the status of a broken limit tells it.
    """
    first_words = steps.status.astype(str).str.split(" ").str[0]
    by_status = first_words.isin(_BREACH_STATUSES) & steps.price.notna()
    return steps.price_is_penalty.fillna(by_status.astype(float)) > 0


def is_short(steps: pd.DataFrame) -> pd.Series:
    """Whether each interval left load unserved."""
    return steps.unserved_mw > _RESIDUE_SHARE_OF_DEMAND * steps.demand_mw.abs().max()
