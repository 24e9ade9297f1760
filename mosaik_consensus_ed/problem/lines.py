"""The ratings of lines and transformers, which limit the current or apparent power at each end."""

import numpy as np

from ..model.margins import OVERLOAD_MARGIN
from ..model.record import Record
from ..model.wording import as_typed
from ..settings import Options
from .part import Part, State, worst_first
from .shapes import Shape
from .statement import Statement

# Each interval's record lists this many of the most loaded branches, and all that have reached
# the share `NEAR_LIMIT` of their limit.
LISTED_BRANCHES = 5
NEAR_LIMIT = 0.99


class Lines(Part):
    """With `line_limits`, no branch is loaded beyond its limit."""

    setting = "line_limits"
    shape = Shape.CURRENT_BOUND
    task = "keep line limits"
    breach_status = "overloaded"

    @classmethod
    def constrain(cls, statement: Statement, options: Options) -> None:
        if not cls.is_asked_for(options):
            return
        grid = statement.grid
        shape = Shape.POWER_BOUND if grid.rates_power else Shape.CURRENT_BOUND
        statement.bound_flows(grid.limit, shape)

    def breaches(self, state: State) -> list[str]:
        grid = self.system.grid
        assert state.reading.end_load is not None
        from_share, to_share = state.reading.end_load / grid.limit
        share_of_limit = np.maximum(from_share, to_share)
        overloaded = worst_first(share_of_limit, share_of_limit > 1 + OVERLOAD_MARGIN)
        return [grid.branch_ids[branch] for branch in overloaded]

    def add_figures(self, record: Record, state: State) -> None:
        """Record the loadings.

        The column `overloaded` is set whenever a branch is near its limit. It is empty if no branch
        is past its limit.
        """
        if state.reading.end_load is None:
            return
        grid = self.system.grid
        loading = np.maximum(*state.reading.end_load / grid.rating)
        share_of_limit = loading / grid.max_loading
        near_count = int(np.count_nonzero(share_of_limit >= NEAR_LIMIT))
        listed = (-share_of_limit).argsort()[: max(near_count, LISTED_BRANCHES)]
        rows = []
        for branch in listed.tolist():
            if share_of_limit.item(branch) > 0:
                loading_percent = 100 * loading.item(branch)
                limit_percent = 100 * grid.max_loading.item(branch)
                rows.append((grid.branch_ids[branch], loading_percent, limit_percent))
        record.lists["branches"] = rows
        record.step["max_loading_percent"] = 100 * float(loading.max(initial=0))
        if near_count:
            record.step["overloaded"] = " ".join(self.breaches(state))

    def with_unplanned_room(self, planned: Record, real: Record) -> list[str]:
        real_percent = {branch: percent for branch, percent, _ in real.lists.get("branches", ())}
        branches = []
        for branch, planned_percent, limit_percent in planned.lists.get("branches", ()):
            margin_percent = OVERLOAD_MARGIN * limit_percent
            was_at_limit = planned_percent > limit_percent - margin_percent
            # A branch that is not listed is far from its limit.
            has_room = real_percent.get(branch, 0.0) < limit_percent - 2 * margin_percent
            if was_at_limit and has_room:
                branches.append(branch)
        return branches


class ApparentPowerRatings(Part):
    """With `branch_limit = "power"`, the ratings are apparent powers, which not every method takes.

    `Lines` states and checks these limits too. This class only makes sure that a method which
    cannot keep a `Shape.POWER_BOUND` is refused.
    """

    setting = "branch_limit"
    shape = Shape.POWER_BOUND
    task = "limit apparent power"

    @classmethod
    def is_asked_for(cls, options: Options) -> bool:
        return options.line_limits and options.rates_power and options.is_ac

    @classmethod
    def typed_setting(cls) -> str:
        return as_typed("branch_limit", "power")
