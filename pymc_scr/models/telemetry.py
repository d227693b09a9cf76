"""Fixes of collared animals, as evidence on their population."""

import logging
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import shapely

from pymc_scr._support import listing, rounded, warn
from pymc_scr.build.parameters import Parameter
from pymc_scr.build.population import Place, joining, once_placed
from pymc_scr.build.study_area import StudyArea
from pymc_scr.data.options import Columns, ReadOptions
from pymc_scr.data.spelling import natural_order
from pymc_scr.data.table import TableLike
from pymc_scr.observation.telemetry.process import TelemetryProcess
from pymc_scr.observation.telemetry.spec import FixesSpec
from pymc_scr.observation.telemetry.statistics import distances_in_sigmas, fix_statistics, spread_of
from pymc_scr.readers.fixes import read_fixes

CORRELATED = 0.2  # between successive fixes; past this, a centre's sd is a fifth too small
WILD = 8  # sigmas; a normal fix lies further off with a chance of 1e-14
_log = logging.getLogger("pymc.scr")


def telemetry_model(
    fixes: TableLike,
    population: Place,
    *,
    sigma: Parameter = None,
    interval: Any = None,
    species: str | None = None,
    catalogue: str | None = None,
    crs: Any = None,
    columns: Columns = None,
    timezone: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """Fixes that are independent and circular normal about their animals' centres.

    A collared animal that a survey of the population detected is simply that animal. One that
    none did is known to be present, and taken to be a random one of those that they missed. So
    collars inform sigma and centres, and say no more of N than that these animals exist.

    Parameters
    ----------
    fixes
        A table with ``individual`` and ``x``, ``y`` or ``longitude``, ``latitude``; optionally
        ``time``, ``session`` and marks. A Movebank export, zipped or not, or a GeoDataFrame will do
        as it is.
    population
        What `population` yields.
    sigma
        The sd of a fix on each axis. That is the sigma of a half-normal hazard, so pass one
        variable to both.
    interval
        Keep only fixes at least so far apart in ``time``, such as ``"12h"``.
    species
        Which to keep, if there are several.
    crs
        The system of ``x`` and ``y``, if it is not the surveys'.
    timezone, dayfirst, date_format
        As in `read_records`.
    catalogue, name, columns, encoding, decimal
        As in `scr_model` and `Survey`.
    """

    def make_spec(area: StudyArea) -> FixesSpec:
        options = ReadOptions(columns, encoding, decimal, timezone, dayfirst, date_format)
        table = read_fixes(fixes, area.coordinates, options, crs, interval, species)
        own = area.over(natural_order(set(table.get("session", ["1"]))))
        return FixesSpec(
            factory="telemetry_model", population=own, fixes=table, catalogue=catalogue
        )

    def join() -> pm.Model:
        with joining(population, make_spec, name) as build:
            plausible = _without_wild_fixes(build.spec)
            _check_places(build.spec, plausible)
            _warn_of_correlation(plausible)
            build.unvarying = ("detector", "occasion")
            build.parameter("sigma", sigma)
            build.group, build.integrable = lambda spec: TelemetryProcess(spec).histories(), True
        if interval is not None:
            _log.info(f"Kept {len(build.spec.fixes)} fixes, at least {interval} apart.")
        return build.model

    return once_placed(population, join)


def _without_wild_fixes(spec: FixesSpec) -> pd.DataFrame:
    """Warn of fixes that are far from their animals' others, and return the rest.

    The model keeps them, as an excursion cannot be told from an error.
    """
    rows, far = spec.records, distances_in_sigmas(spec.records, spec.length_scale)
    if (wild := far > WILD).any():
        worst = far[wild].sort_values(ascending=False).index
        animals = listing(rows["individual"][worst].unique())
        warn(
            f"{wild.sum()} of the fixes are wild, at up to {far.max():.0f} sigmas from their "
            f"animals' others: rows {listing(worst)}, of {animals}. "
            f"They take the fixes' sigma from {rounded(spread_of(rows[~wild]), 3)} to "
            f"{rounded(spread_of(rows), 3)}. Leave them out, unless the animals were there."
        )
    return rows[~wild]


def _check_places(spec: FixesSpec, rows: pd.DataFrame) -> None:
    """Every collared animal must have its centre in the state space."""
    means, spread = rows.groupby(["t", "individual"]).mean(), spread_of(rows)
    sizes = rows.groupby(["t", "individual"]).size().to_numpy()
    regions = [spec.population.spaces[t].geometry for t, _ in means.index]
    gaps = shapely.distance(regions, shapely.points(means[["x", "y"]].to_numpy()))
    scale = spread or spec.length_scale
    if (gaps > 8 * scale).any():
        raise ValueError(
            f"The fixes of {listing(name for _, name in means.index[gaps > 8 * scale])} lie up to "
            f"{gaps.max():.4g} outside the state space. Are they in its coordinates and units? If "
            "so, widen it or leave those animals out."
        )
    if (outside := gaps > 3 * scale / np.sqrt(sizes)).any():
        warn(
            f"The fixes of {listing(name for _, name in means.index[outside])} centre outside the "
            "state space, which inflates sigma. Widen it, or leave those animals out."
        )


def _warn_of_correlation(rows: pd.DataFrame) -> None:
    correlation = fix_statistics(rows).get("correlation", 0.0)
    if correlation > max(CORRELATED, 3 / np.sqrt(2 * len(rows))):
        warn(
            f"Successive fixes are correlated ({correlation:.2f}), but count as independent, so "
            "sigma and the centres will look more precise than they are. Thin them with "
            "interval=, to about the time that an animal takes to cross its range."
        )
