"""The penalty of `admm`, where the first marginal costs say little of the price."""

import pytest

FREE = {"linear_cost": 0, "max_p_mw": 1}


@pytest.mark.parametrize("currency", [1e-4, 1, 1e4])
@pytest.mark.parametrize("linear", [0, 50])
def test_it_settles_beside_units_that_cost_nothing(study, linear, currency):
    """The free units give 3 MW, and the other one 4. With no linear cost, all start free."""
    dear = {"linear_cost": linear * currency, "quadratic_cost": currency, "max_p_mw": 10}
    step = study(units=[FREE] * 3 + [dear], demand_mw=7, graph="line", method="admm").steps.iloc[0]
    assert step.status == "settled"
    assert step.cost_per_h == pytest.approx((4 * linear + 4**2) * currency, rel=1e-4)
    assert step.rounds < 1000
