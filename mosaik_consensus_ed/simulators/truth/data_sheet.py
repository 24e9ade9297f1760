"""The wrong data that `model_error` gives the controller, and the way back to the true ones."""

from typing import Any

import numpy as np

from ...inputs.grids.power_system import PowerSystem
from ...model.arrays import Floats
from ...model.errors import listing, warn
from ...model.grid import Correction, Grid

# By table: the columns that are proportional to R, and those that are to X.
_OHMS = {
    "line": (("r_ohm_per_km",), ("x_ohm_per_km",)),
    "impedance": (("rft_pu", "rtf_pu"), ("xft_pu", "xtf_pu")),
    "xward": (("r_ohm",), ("x_ohm",)),
    "switch": (("z_ohm",), ()),
}
# The same for transformers, whose second columns are for the whole impedance.
_PERCENTS = {
    "trafo": (("vkr_percent",), ("vk_percent",)),
    "trafo3w": (
        ("vkr_hv_percent", "vkr_mv_percent", "vkr_lv_percent"),
        ("vk_hv_percent", "vk_mv_percent", "vk_lv_percent"),
    ),
}


def _scaled(name: str, table: Any, by_r: Floats, by_x: Floats) -> Any:
    wrong = table.copy()
    if name in _OHMS:
        for columns, factor in zip(_OHMS[name], (by_r, by_x), strict=True):
            for column in columns:
                wrong[column] = table[column] * factor
        return wrong
    for real, whole in zip(*_PERCENTS[name], strict=True):
        reactive = np.sqrt((table[whole] ** 2 - table[real] ** 2).clip(lower=0))
        wrong[real] = table[real] * by_r
        wrong[whole] = np.sign(table[whole]) * np.hypot(wrong[real], reactive * by_x)
    return wrong


class DataSheet:
    """Each branch's R and X are off by a uniform share of up to `error`."""

    def __init__(self, true: PowerSystem, error: float, seed: int) -> None:
        grid = true.circuit.grid
        random = np.random.default_rng([seed, 2**32])
        drawn = 1 + error * random.uniform(-1, 1, (len(grid.branch_ids), 2))
        factors = dict(zip(grid.branch_ids, drawn, strict=True))
        self._true_columns = {}
        tables = {}
        for name, (of_r, of_x) in (_OHMS | _PERCENTS).items():
            table = true.net[name]
            if len(table) and set(of_r + of_x) <= set(table):
                side = ":hv" if name == "trafo3w" else ""
                own = [factors.get(f"{name}:{row}{side}", (1, 1)) for row in table.index]
                tables[name] = _scaled(name, table, *np.array(own).T)
                self._true_columns[name] = table[[*of_r, *of_x]].copy()
        self.system = true.with_tables(tables)
        """What the controller gets."""
        is_exact = (self.system.circuit.grid.far_admittance == grid.far_admittance).all(axis=0)
        if is_exact.any():
            names = listing(np.array(grid.branch_ids)[is_exact])
            warn(f"model_error leaves the impedance of {names} as it is.")

    def true_system(self) -> PowerSystem:
        """As it is switched and set now."""
        net = self.system.net
        tables = {name: net[name].assign(**true) for name, true in self._true_columns.items()}
        return self.system.with_tables(tables)


def correction_to(true: Grid, sheet: Grid) -> Correction:
    """What turns the data sheet's branches into the true ones."""
    true_shunt = true.own_admittance - true.series_admittance
    shunt = sheet.own_admittance - sheet.series_admittance
    has_shunt = abs(shunt) > 1e-12 * abs(sheet.own_admittance)
    shunt_factor = np.where(has_shunt, true_shunt / np.where(has_shunt, shunt, 1), 1)
    return Correction(true.far_admittance[1] / sheet.far_admittance[1], shunt_factor)
