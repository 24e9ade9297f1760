"""A town at the end of one long line, with or without a unit that has a capability curve."""

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object


def feeder(q_mvar=4.0):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0, min_vm_pu=0.8, max_vm_pu=1.2)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 10, 0.4, 0.6, 0, 1.0)
    pp.create_load(net, 1, 5, q_mvar, name="Town")
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    return net


def with_curve(p_mw, most_mvar, style="straightLineYValues"):
    net, curve = feeder(), {"id_q_capability_characteristic": 0, "curve_style": style}
    limits = {"min_p_mw": 0, "max_p_mw": 2, "min_q_mvar": -0.1, "max_q_mvar": 0.1}
    pp.create_sgen(net, 1, 1, controllable=True, reactive_capability_curve=True, **limits, **curve)
    pp.create_poly_cost(net, 0, "sgen", 50)
    columns = {"p_mw": p_mw, "q_min_mvar": np.negative(most_mvar), "q_max_mvar": most_mvar}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0} | columns)
    create_q_capability_characteristics_object(net)
    return net
