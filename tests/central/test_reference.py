"""A reference cost counts only if its dispatch keeps the limits that the run keeps."""

import math

import pandapower as pp
import pytest

from tests.helpers.town import town


def town_behind_a_line_of_95_mva():
    """At 1.1 p.u., the town's 100 MW are within the line's current and beyond its power."""
    net = town(price=10)
    net.ext_grid["vm_pu"] = 1.1
    net.line["max_i_ka"] = 95 / (math.sqrt(3) * 110)
    pp.create_sgen(net, 1, 0, min_p_mw=0, max_p_mw=50, controllable=True)
    pp.create_poly_cost(net, 0, "sgen", 30)
    return net


def test_equal_prices_are_a_reference_only_within_the_kind_of_rating_that_is_kept(study):
    settings = {"line_limits": True, "reference": "lambda-iteration"}
    by_current = study(grid=town_behind_a_line_of_95_mva(), **settings).steps
    by_power = study(grid=town_behind_a_line_of_95_mva(), branch_limit="power", **settings).steps

    assert by_current.reference_cost_per_h[0] == pytest.approx(100 * 10, rel=1e-3)
    assert by_power.cost_per_h[0] == pytest.approx(95 * 10 + 5 * 30, rel=1e-3)
    assert math.isnan(by_power.reference_cost_per_h[0])
