"""The wrong branch data that the setting `model_error` gives the controller.

The *data sheet* is the grid as the controller believes it to be: the true net, with each branch's
resistance and reactance off by a random share. The grid simulator keeps the true net. This module
can also turn the data sheet back into the true grid. Only the *scorekeeper* does that, to report
what really happened. The *controller* is the part of the dispatch that finds the setpoints.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...inputs.grids.power_system import PowerSystem
from ...model.arrays import Floats
from ...model.errors import listing, warn
from ...model.grid import Correction, Grid

# Together with the run's seed, this chooses the random numbers for the errors.
_RANDOM_STREAM = 2**32
# A shunt admittance below this share of a branch's own admittance is only rounding. It is not
# divided by, and its correction factor is 1.
_ROUNDING_SHARE = 1e-12


class _OhmColumns(NamedTuple):
    """The columns of a table in the net that are proportional to R, and those that are to X."""

    resistance: tuple[str, ...]
    reactance: tuple[str, ...]

    def scaled(self, table: pd.DataFrame, r_factor: Floats, x_factor: Floats) -> pd.DataFrame:
        """A copy of the table, with each row's R and X multiplied by its factors."""
        scaled = table.copy()
        for column in self.resistance:
            scaled[column] = table[column] * r_factor
        for column in self.reactance:
            scaled[column] = table[column] * x_factor
        return scaled

    @property
    def names(self) -> list[str]:
        return [*self.resistance, *self.reactance]


class _PercentColumns(NamedTuple):
    """The columns of a table of transformers that are proportional to R, and those to |Z|."""

    resistance: tuple[str, ...]
    impedance: tuple[str, ...]

    def scaled(self, table: pd.DataFrame, r_factor: Floats, x_factor: Floats) -> pd.DataFrame:
        """A copy of the table, with each row's R and X multiplied by its factors."""
        scaled = table.copy()
        for r_column, z_column in zip(self.resistance, self.impedance, strict=True):
            r_percent = table[r_column]
            z_percent = table[z_column]
            x_percent = np.sqrt((z_percent**2 - r_percent**2).clip(lower=0))
            scaled[r_column] = r_percent * r_factor
            scaled[z_column] = np.sign(z_percent) * np.hypot(scaled[r_column], x_percent * x_factor)
        return scaled

    @property
    def names(self) -> list[str]:
        return [*self.resistance, *self.impedance]


_COLUMNS_BY_TABLE: dict[str, _OhmColumns | _PercentColumns] = {
    "line": _OhmColumns(resistance=("r_ohm_per_km",), reactance=("x_ohm_per_km",)),
    "impedance": _OhmColumns(resistance=("rft_pu", "rtf_pu"), reactance=("xft_pu", "xtf_pu")),
    "xward": _OhmColumns(resistance=("r_ohm",), reactance=("x_ohm",)),
    "switch": _OhmColumns(resistance=("z_ohm",), reactance=()),
    "trafo": _PercentColumns(resistance=("vkr_percent",), impedance=("vk_percent",)),
    "trafo3w": _PercentColumns(
        resistance=("vkr_hv_percent", "vkr_mv_percent", "vkr_lv_percent"),
        impedance=("vk_hv_percent", "vk_mv_percent", "vk_lv_percent"),
    ),
}


def _draw_factors(grid: Grid, error: float, seed: int) -> dict[str, Floats]:
    """By branch id: the factors on its R and its X, each uniform within `error` of one."""
    random = np.random.default_rng([seed, _RANDOM_STREAM])
    factors = 1 + error * random.uniform(-1, 1, (len(grid.branch_ids), 2))
    return dict(zip(grid.branch_ids, factors, strict=True))


def _factors_by_row(name: str, table: pd.DataFrame, factors: Mapping[str, Floats]) -> Floats:
    """By (R or X, row of this table): its branch's factor, or one if the row is no branch."""
    # A three-winding transformer is three branches, and takes the factors of the first.
    side = ":hv" if name == "trafo3w" else ""
    by_row = [factors.get(f"{name}:{row}{side}", (1, 1)) for row in table.index]
    return np.array(by_row).T


class DataSheet:
    """A copy of a power system whose branches have wrong impedances, and the true values."""

    def __init__(self, true_system: PowerSystem, error: float, seed: int) -> None:
        """Each branch's R and X are off by a uniform share of up to `error`."""
        true_grid = true_system.circuit.grid
        factors = _draw_factors(true_grid, error, seed)
        self._true_columns: dict[str, pd.DataFrame] = {}
        """By table: the true values of the columns that were changed."""
        wrong_tables = {}
        for name, columns in _COLUMNS_BY_TABLE.items():
            table = true_system.net[name]
            has_all_columns = set(columns.names) <= set(table)
            if len(table) == 0 or not has_all_columns:
                continue
            r_factor, x_factor = _factors_by_row(name, table, factors)
            wrong_tables[name] = columns.scaled(table, r_factor, x_factor)
            self._true_columns[name] = table[columns.names].copy()
        self.system = true_system.with_tables(wrong_tables)
        """The system with the wrong impedances, which the controller gets."""
        self._warn_of_exact_branches(true_grid)

    def _warn_of_exact_branches(self, true_grid: Grid) -> None:
        """Warn of the branches whose impedance the errors have not reached."""
        wrong_grid = self.system.circuit.grid
        is_exact = (wrong_grid.far_admittance == true_grid.far_admittance).all(axis=0)
        if is_exact.any():
            names = listing(np.array(true_grid.branch_ids)[is_exact])
            warn(f"model_error leaves the impedance of {names} as it is.")

    def true_system(self) -> PowerSystem:
        """The system with the true impedances, switched and set as the controller's is now."""
        net = self.system.net
        tables = {name: net[name].assign(**columns) for name, columns in self._true_columns.items()}
        return self.system.with_tables(tables)


def correction_to(true_grid: Grid, sheet_grid: Grid) -> Correction:
    """The factors that turn the admittances of the data sheet's branches into the true ones."""
    series_factor = true_grid.far_admittance[1] / sheet_grid.far_admittance[1]
    true_shunt = true_grid.own_admittance - true_grid.series_admittance
    sheet_shunt = sheet_grid.own_admittance - sheet_grid.series_admittance
    has_shunt = abs(sheet_shunt) > _ROUNDING_SHARE * abs(sheet_grid.own_admittance)
    nonzero_shunt = np.where(has_shunt, sheet_shunt, 1)
    shunt_factor = np.where(has_shunt, true_shunt / nonzero_shunt, 1)
    return Correction(series_factor, shunt_factor)
