"""Fixes of collared animals, as evidence on their population."""

import logging
from typing import Any

import pymc as pm

from pymc_scr.build.description import (
    Description,
)
from pymc_scr.build.parameters import Parameter
from pymc_scr.build.population import Place, PopulationArguments, add_source
from pymc_scr.build.study_area import StudyArea
from pymc_scr.data.options import Columns, ReadOptions
from pymc_scr.data.spelling import natural_order
from pymc_scr.data.table import TableLike
from pymc_scr.observation.telemetry.checks import check_fixes
from pymc_scr.observation.telemetry.spec import FixesSpec
from pymc_scr.readers.fixes import read_fixes

_log = logging.getLogger("pymc.scr")


def telemetry_model(
    fixes: TableLike,
    population: Place,
    *,
    sigma: Parameter = None,
    method: str | None = None,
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

    def describe(area: StudyArea) -> Description:
        options = ReadOptions(columns, encoding, decimal, timezone, dayfirst, date_format)
        table = read_fixes(fixes, area.coordinates, options, crs, interval, species)
        if interval is not None:
            _log.info(f"Kept {len(table)} fixes, at least {interval} apart.")
        own = area.over(natural_order(set(table.get("session", ["1"]))))
        spec = FixesSpec(
            factory="telemetry_model", population=own, fixes=table, catalogue=catalogue
        )
        check_fixes(spec)
        return Description(spec, {"sigma": sigma})

    return add_source(describe, population, name, PopulationArguments(method=method))
