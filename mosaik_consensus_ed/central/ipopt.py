"""`ipopt`: the least-cost dispatch within all limits, by Ipopt, started from its last answer.

It first solves with *hard* limits, which may not be broken. If that fails, they are made *soft*:
they may be broken at the prices in `problem/penalties.py`.

The *programme* is the problem in casadi's symbols, which is slow to build and so is kept. A *task*
is one problem's numbers for it. A *warm* start is from the last answer with its multipliers, and a
*cold* one from given voltages and outputs. `top` is the dearest marginal cost.
"""

import numpy as np

from ..model.arrays import Floats, Phasors, sum_by
from ..model.fleet import Fleet
from ..model.grid import Grid
from ..powerflow.starts import guessed_voltage
from ..problem import penalties
from ..problem.balance import WholeProblem
from ..problem.shapes import Shape
from ..settings import Options
from .casadi_loading import load_casadi
from .course import Courses
from .directions import DirectionFixing
from .ipopt_data import HARD_LIMITS, Scales, Task
from .programme import Bounds, Point, Programme
from .solver import LEAST_SCALE_MW, Solution, WholeGrid, WithoutAc
from .variables import Intervals, top_price, variables_of

# The programme counts in a base power and a base price, to keep its numbers near 1. The base power
# is the power that flows, but at most the grid's mean admittance divided by this.
_ADMITTANCE_IN_BASES = 20
# The dearest marginal cost counts as this many base prices.
_TOP_PRICE_IN_BASES = 100
# The factor on the penalties that leaves them as `problem/penalties.py` has them.
_USUAL_PENALTIES = 1.0


def _structure(problem: WholeProblem, node: np.ndarray, bounds: Bounds) -> bytes:
    """All that is built into a programme. When these bytes change, it must be built anew."""
    statement = problem.statement
    grid = statement.grid
    arrays = [
        node,
        bounds.flow_ends,
        bounds.angle_ends,
        bounds.banded_nodes,
        grid.carrying,
        grid.far_admittance,
        grid.own_admittance,
        *(statement.unit_bounds[name] for name in ("unit", "square", "per_mw", "per_mvar")),
        statement.temporal_rows["unit"],
        statement.fleet.segments.from_mw >= 0,
        statement.fleet.segments.unit,
    ]
    return b"".join(array.tobytes() for array in arrays)


def _scales(problem: WholeProblem, bounds: Bounds, flow_mw: float, top: float) -> Scales:
    """The sizes at which the numbers of this problem's programme are near 1."""
    grid = problem.grid
    admittance = abs(grid.far_admittance[:, grid.carrying])
    mva_per_pu = float(np.exp(np.log(admittance).mean())) if admittance.size else flow_mw
    max_flow = np.broadcast_to(problem.statement.max_flow, grid.end_node.shape)
    return Scales(
        base_mva=min(mva_per_pu / _ADMITTANCE_IN_BASES, flow_mw),
        base_price=top / _TOP_PRICE_IN_BASES,
        mva_per_pu=mva_per_pu,
        built_max_flow=max_flow[bounds.flow_ends],
    )


class Solver:
    """Solves one problem after another: as a whole plan, or by the course of the last one."""

    def __init__(self, options: Options) -> None:
        load_casadi()
        self._options = options
        self._plans = _Series(options.horizon)
        self._between_plans = _Series(1)
        self._courses: Courses | None = None

    def solve(self, problem: WholeProblem, voltage: Phasors, p_mw: Floats) -> Solution | None:
        """Solve the problem. It starts from `voltage` and `p_mw` if the last answer fails.

        None means that Ipopt found no answer.
        """
        fleet = problem.fleet
        statement = problem.statement
        interval = fleet.outlook.interval if fleet.outlook else 0
        intervals = Intervals.of(problem, self._options.horizon if fleet.outlook else 1)
        flow_mw = max(abs(intervals.fixed).sum(axis=1).max() + abs(p_mw).sum(), LEAST_SCALE_MW)
        top = top_price(fleet, intervals, p_mw, 2 * flow_mw)

        is_due = interval % self._options.replan_every == 0 or intervals.real_count == 1
        if not is_due and self._courses and self._courses.covers(statement, interval):
            held = self._courses.held(statement, Intervals.of(problem, 1), interval)
            fixing = DirectionFixing(statement, held, top, keeps_course=True)
            answer = self._between_plans.solve(problem, fixing, voltage, p_mw, flow_mw, top)
            return self._between_plans.solution(*answer) if answer else None

        self._courses = None
        self._plans.drop_intervals_before(interval)
        fixing = DirectionFixing(statement, intervals, top, keeps_course=False)
        answer = self._plans.solve(problem, fixing, voltage, p_mw, flow_mw, top)
        if answer is None:
            return None
        if self._options.replan_every > 1:
            self._courses = Courses.of(*answer, interval)
        return self._plans.solution(*answer)

    def solve_without_ac(self, problem: WholeProblem, p_mw: Floats) -> Solution | None:
        """Solve a DC or a lumped problem, in which every voltage is 1 p.u."""
        return self.solve(problem, np.ones(problem.grid.node_count, dtype=complex), p_mw)


class _Series:
    """Solves problems of so many intervals, and keeps the programme and the last answer."""

    def __init__(self, interval_count: int) -> None:
        self._interval_count = interval_count
        self._structure = b""
        self._last: Point | None = None
        """The answer that the next solve starts from, if there is one."""
        self._was_broken = False
        """Whether the last answer broke a limit, so that the next solve starts with soft ones."""
        self._first_interval = 0
        """The number of the interval that the last answer began with."""
        self._ending = ""

    def solve(
        self,
        problem: WholeProblem,
        fixing: DirectionFixing,
        voltage: Phasors,
        p_mw: Floats,
        flow_mw: float,
        top: float,
    ) -> tuple[Task, Point] | None:
        """Solve until no store needs a new direction. None means that Ipopt found no answer."""
        while True:
            task = self._task(problem, fixing.intervals, p_mw, flow_mw, top)
            point = self._answer(task, voltage)
            if point is None:
                return None
            if not fixing.must_solve_again(task.values(point), task.prices(point)):
                return task, point

    def drop_intervals_before(self, interval: int) -> None:
        """Shift the last answer so that it begins with this interval, and repeat its last one."""
        passed = interval - self._first_interval
        if passed and self._last:
            count = self._interval_count
            rows = np.minimum(np.arange(count) + passed, count - 1)
            self._last = Point(*(values[rows] for values in self._last))
        self._first_interval = interval

    def _task(
        self, problem: WholeProblem, intervals: Intervals, p_mw: Floats, flow_mw: float, top: float
    ) -> Task:
        """Lay the problem out, and build a new programme if the last one does not fit it."""
        variables = variables_of(problem.statement, intervals, p_mw, top)
        node = variables["node"][0]
        bounds = Bounds.of(problem.statement)
        structure = _structure(problem, node, bounds)
        if structure != self._structure:
            self._scales = _scales(problem, bounds, flow_mw, top)
            self._programme = Programme(
                problem, self._scales.base_mva, node, bounds, len(intervals)
            )
            self._structure = structure
            self._last = None
        return Task(problem, intervals, variables, top, bounds, self._scales)

    def _solve_cold(self, task: Task, voltage: Phasors, penalty_factor: float) -> Point | None:
        """Solve from these voltages.

        With soft limits, a failure is followed by a second try from the voltages of an idle grid.
        """
        data = task.data(penalty_factor)
        point = self._programme.solve_cold(data, task.start(voltage))
        if point is None and penalty_factor != HARD_LIMITS:
            grid = task.problem.grid
            idle_voltage = guessed_voltage(grid, np.zeros(grid.node_count))
            point = self._programme.solve_cold(data, task.start(idle_voltage))
        return point

    def _answer(self, task: Task, voltage: Phasors) -> Point | None:
        """Try a warm start, then a cold one with hard limits, and then one with soft limits."""
        last = self._last
        self._last = None
        if last:
            is_soft = self._was_broken
            data = task.data(_USUAL_PENALTIES if is_soft else HARD_LIMITS)
            point = self._programme.solve_warm(data, last)
            if point:
                self._note(task, point, is_soft)
            if point and not is_soft:
                return point
            # A soft answer that breaks nothing has stopped early, as the penalties dwarf the costs.
            if point and self._was_broken:
                return self._with_raised_penalties(task, voltage, point)
        if point := self._solve_cold(task, voltage, HARD_LIMITS):
            self._note(task, point, is_soft=False)
            return point
        if point := self._solve_cold(task, voltage, _USUAL_PENALTIES):
            self._note(task, point, is_soft=True)
            return self._with_raised_penalties(task, voltage, point)
        return None

    def _note(self, task: Task, point: Point, is_soft: bool) -> None:
        """Keep what the next solve needs of this answer.

        A soft answer that breaks no limit is not kept, since the next solve has hard limits and
        cannot start from it.
        """
        self._ending = self._programme.ending
        self._was_broken = is_soft and task.is_broken(point)
        self._last = point if self._was_broken == is_soft else None

    def _with_raised_penalties(self, task: Task, voltage: Phasors, point: Point) -> Point:
        """The answer at raised penalties if its breach is less than `point`'s, else `point`."""
        breach = task.raisable_breach(point)
        if not breach:
            return point
        dearer = self._solve_cold(task, voltage, penalties.RAISE_FACTOR)
        if dearer is None or task.raisable_breach(dearer) >= (1 - penalties.LEAST_RELIEF) * breach:
            return point
        self._ending = self._programme.ending
        self._was_broken = task.is_broken(dearer)
        if not self._was_broken:
            self._last = None
        return dearer

    def solution(self, task: Task, point: Point) -> Solution:
        """The present interval's dispatch in an answer."""
        problem = task.problem
        fleet = problem.fleet
        variables = task.variables[0]
        values = task.values(point)[0]
        unit = fleet.segments.unit
        p_mw = task.intervals.origin_mw[0] + sum_by(unit, values[: len(unit)], len(fleet))
        is_reactive = (variables["gives"] == 1j) & ~variables["is_elastic"]
        price = np.where(problem.grid.energised, task.prices(point)[0], np.nan)
        return Solution(
            p_mw=fleet.clip(p_mw),
            price=problem.at_real_nodes(price),
            q_mvar=sum_by(variables["node"], values * is_reactive, problem.grid.node_count),
            vm_pu=task.vm_pu(point)[0],
            keeps_limits=not self._was_broken,
            ending=self._ending,
            shadow_prices=problem.statement.named_shadow_prices(task.shadow_prices(point)),
        )


class Ipopt(WholeGrid):
    """The method `ipopt` on an AC grid."""

    takes_shapes = tuple(Shape)
    solves_forecasts = True

    def __init__(self, grid: Grid, fleet: Fleet, options: Options) -> None:
        super().__init__(grid, fleet, options)
        self._solver = Solver(options)

    def solve(self, problem: WholeProblem, voltage: Phasors, p_mw: Floats) -> Solution | None:
        return self._solver.solve(problem, voltage, p_mw)


class IpoptWithoutAc(WithoutAc):
    """The method `ipopt`, where there is no AC power flow."""

    def __init__(self, grid: Grid, fleet: Fleet, options: Options) -> None:
        super().__init__(grid, fleet, options)
        self._solver = Solver(options)

    def solve(self, problem: WholeProblem, p_mw: Floats) -> Solution | None:
        return self._solver.solve_without_ac(problem, p_mw)
