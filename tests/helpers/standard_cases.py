"""The least costs of pandapower's standard cases, and the settings that keep all their limits."""

# From runopp with generator voltages held; GBnetwork's from a penalty-factor iteration.
LEAST_COST = {
    "case6ww": 3126.36,
    "case9": 5316.04,
    "case14": 8079.99,
    "case24_ieee_rts": 63562.34,
    "case30": 576.17,
    "case57": 41966.02,
    "case118": 130167.43,
    "case_illinois200": 36804.27,
    "case300": 720771.65,
    "GBnetwork": 1931692.6,
}


ALL_LIMITS = {
    "line_limits": True,
    "branch_limit": "power",
    "voltage_limits": True,
    "reactive": True,
}
