"""Fixes of collared animals, as evidence on their population."""

import logging
from typing import Any

import pymc as pm

from pymc_scr.build.description import (
    Description,
)
from pymc_scr.build.help import factory_help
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


@factory_help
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
    r"""Add the fixes of collared animals to a population.

    A collared animal that a survey of the population detected is simply that animal. One that
    none did is known to be present, and taken to be a random one of those that they missed. So
    collars inform sigma and centres, and say no more of N than that these animals exist.

    {parameters}

    Parameters
    ----------
    fixes : DataFrame or path
        A table with ``individual`` and ``x``, ``y`` or ``longitude``, ``latitude``; optionally
        ``time``, ``session`` and marks. A Movebank export, zipped or not, or a GeoDataFrame will do
        as it is.
    population : population, StateSpace or mapping
        The population of the collared animals, as ``with scr.population(space) as animals`` gives
        it. With a state space instead, the fixes are fitted alone, and say nothing of density.
    sigma : parameter, optional
        The sd of a fix on each axis. That is the sigma of a half-normal hazard, so pass one
        variable to both.
    method : {"marginal", "latent"}, optional
        Whether the animals are integrated out or sampled. In a population, it must be the method
        that the population uses.
    interval : str or timedelta, optional
        Keep only fixes at least so far apart in ``time``, such as ``"12h"``.
    species : str, optional
        Which species to keep, if there are several.
    crs : str or int, optional
        The coordinate system of ``x`` and ``y``, if it is not the surveys'.

    {returns}

    Notes
    -----
    The fixes :math:`u_{im}` of animal :math:`i` are independent, and circular normal about its
    activity centre :math:`s_i`:

    .. math:: u_{im} \sim \mathrm{Normal}(s_i, \sigma^2 I).

    References
    ----------
    Sollmann, R., Gardner, B., Parsons, A. W. and others (2013). A spatial mark-resight model
    augmented with telemetry data. *Ecology* 94, 553-559.

    Examples
    --------
    >>> import pymc as pm, pymc_scr as scr
    >>> design = scr.simulate.grid(6, 6, 1.0, "count", n_occasions=5)
    >>> space = scr.StateSpace.rectangle(design, buffer=2)
    >>> traps, truth = scr.simulate.scr(design, space, N=40, lam0=0.2, sigma=0.6, seed=1)
    >>> fixes, _ = scr.simulate.telemetry(truth, 4, n_fixes=20, sigma=0.6, name="gps", seed=2)
    >>> with pm.Model() as model, scr.population(space) as foxes:
    ...     sigma = pm.LogNormal("sigma", -0.5, 0.5)
    ...     _ = scr.scr_model(traps, foxes, sigma=sigma, name="traps")
    ...     _ = scr.telemetry_model(fixes, foxes, sigma=sigma, name="gps")
    >>> [variable.name for variable in model.free_RVs]
    ['sigma', 'traps::lam0', 'density', 'N_score']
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
