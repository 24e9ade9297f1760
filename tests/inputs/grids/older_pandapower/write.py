"""Wrote the files here, on pandapower 2.13.1. expected.json is that version's own power flow."""

import json

import pandapower as pp

net = pp.create_empty_network(name="2013", sn_mva=10)
for at, vn_kv in enumerate((110, 20, 20, 20)):
    pp.create_bus(net, vn_kv, name=f"00{at}", geodata=(at, 2.5))
pp.create_ext_grid(net, 0, 1.02, min_p_mw=-50, max_p_mw=50)
pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=-3)
cable = "NA2XS2Y 1x240 RM/25 12/20 kV"
pp.create_line(net, 1, 2, 3, cable, geodata=[(1, 2.5), (1.5, 3), (2, 2.5)])
pp.create_line(net, 2, 3, 2, cable, geodata=[(2, 2.5), (3, 2.5)])
pp.create_line(net, 1, 3, 4, cable)
pp.create_switch(net, 3, 2, "l", closed=False)
pp.create_load(net, 2, 6, 2, const_z_percent=30, const_i_percent=20)
pp.create_load(net, 3, 4, 1, scaling=0.8)
pp.create_sgen(net, 3, 1.5, min_p_mw=0, max_p_mw=3, controllable=True)
pp.create_shunt(net, 2, -0.5, 0.01, step=2, max_step=3)
pp.create_poly_cost(net, 0, "ext_grid", 40)
pp.create_pwl_cost(net, 0, "sgen", [[0, 1, 10], [1, 3, 60]])
pp.set_user_pf_options(net, trafo_model="pi")
pp.to_json(net, "grid.json")
pp.to_excel(net, "grid.xlsx")
pp.runpp(net, numba=False)
with open("expected.json", "w") as file:
    json.dump({"vm_pu": list(net.res_bus.vm_pu), "p_mw": list(net.res_bus.p_mw)}, file)
