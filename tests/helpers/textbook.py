"""The textbook systems, and their optimum by SciPy."""

import numpy as np
from scipy.optimize import minimize

COLUMNS = "fixed_cost", "linear_cost", "quadratic_cost", "min_p_mw", "max_p_mw"


def table_of(rows):
    return [dict(zip(COLUMNS, row, strict=True)) for row in rows]


# Wood and Wollenberg's.
THREE = table_of(
    [(561, 7.92, 0.001562, 150, 600), (310, 7.85, 0.00194, 100, 400), (78, 7.97, 0.00482, 50, 200)]
)
THREE_LOSSES = {"B": np.diag([3e-5, 9e-5, 1.2e-4])}
# Gaing's, of 2003.
SIX = table_of(
    [
        (240, 7, 0.007, 100, 500),
        (200, 10, 0.0095, 50, 200),
        (220, 8.5, 0.009, 80, 300),
        (200, 11, 0.009, 50, 150),
        (220, 10.5, 0.008, 50, 200),
        (190, 12, 0.0075, 50, 120),
    ]
)
_SIX_B = [
    [17, 12, 7, -1, -5, -2],
    [12, 14, 9, 1, -6, -1],
    [7, 9, 31, 0, -10, -6],
    [-1, 1, 0, 24, -6, -8],
    [-5, -6, -10, -6, 129, -2],
    [-2, -1, -6, -8, -2, 150],
]
SIX_LOSSES = {
    "B": 1e-6 * np.array(_SIX_B),
    "B0": [-3.908e-4, -1.297e-4, 7.047e-4, 5.91e-5, 2.161e-4, -6.635e-4],
    "B00": 0.56,
}
SIX_UNITS = {"units": SIX, "demand_mw": 1263}
SIX_COST, SIX_COST_WITH_LOSSES = 15_275.93, 15_449.90


def least_cost(units, demands_mw, losses=None, ramp_mw=None, store=None):
    """Over hours. `store` is the last unit's capacity and first energy, which it also ends with."""
    fixed, linear, quadratic, low, high = np.array(
        [[u.get(n, 0) for n in COLUMNS] for u in units]
    ).T
    hours, count, losses = len(demands_mw), len(units), losses or {}
    b, b0 = (np.array(losses.get(n, np.zeros(s))) for n, s in (("B", (count,) * 2), ("B0", count)))

    def outputs(x):
        return 100 * x.reshape(hours, count)

    def balance(x):
        p = outputs(x)
        return (p.sum(1) - ((p @ b + b0) * p).sum(1) - losses.get("B00", 0) - demands_mw) / 100

    def room(x):
        p, parts = outputs(x), [np.ones(1)]
        if ramp_mw:
            moves = np.diff(p[:, : count - bool(store)], axis=0).ravel()
            parts += [ramp_mw - moves, ramp_mw + moves]
        if store:
            energy = store[1] - p[:, -1].cumsum()
            parts += [energy, store[0] - energy, energy[-1:] - store[1]]
        return np.concatenate(parts) / 100

    found = minimize(
        lambda x: (fixed + (linear + quadratic * outputs(x)) * outputs(x)).sum() / 1e3,
        np.tile(low + high, hours) / 200,
        bounds=list(zip(low / 100, high / 100, strict=True)) * hours,
        constraints=[{"type": "eq", "fun": balance}, {"type": "ineq", "fun": room}],
        method="SLSQP",
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert abs(balance(found.x)).max() < 1e-6
    return 1e3 * found.fun
