"""Hand a study's fits to workers, and gather them."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
from rich.progress import track

from pymc_scr._support import check_whole, listing, warn
from pymc_scr._version import __version__
from pymc_scr.study.results import Study
from pymc_scr.study.store import Store
from pymc_scr.study.task import Factory, Measure, Scenario, Task, spell
from pymc_scr.study.workers import dispatch

# PyMC's own sampler is named, so that results do not depend on which workers have nutpie.
_SAMPLE = {"draws": 1000, "tune": 500, "chains": 2, "nuts_sampler": "pymc"}
_FIXED = {"cores": 1, "progressbar": False, "compute_convergence_checks": False}


def run_study(
    scenarios: Mapping[Any, Scenario],
    models: Mapping[Any, Factory],
    replicates: int,
    *,
    targets: Sequence[str] = ("N", "density"),
    seed: int = 0,
    sample: Mapping[str, Any] | None = None,
    measure: Measure | None = None,
    folder: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    progressbar: bool = True,
) -> Study:
    """Fit every model to replicate surveys of every scenario.

    Results depend on `seed` and the names, and not on the workers or the order of work. A fit is
    *unconverged* if N reached M, or a target's R-hat is over 1.05 or its bulk ESS under 100.

    Parameters
    ----------
    scenarios : mapping
        By name, functions from a NumPy generator to a survey and its `Truth`.
    models : mapping
        By name, functions from a survey and a state space to a model, such as `scr_model`.
    replicates : int
        The number of surveys of each scenario. Every model is fitted to the same ones.
    targets : sequence of str, default ("N", "density")
        The variables to compare with the truth.
    seed : int, default 0
        Seeds the surveys and the fits.
    sample : mapping, optional
        Arguments for ``pm.sample``. The default is 2 chains of 1000 draws after 500 to tune.
    measure : callable, optional
        A function from a fit to a mapping of further numbers, which become columns of the results.
        One with the name of an existing column gets the prefix ``measure_``.
    folder : str or path, optional
        Keeps each fit as it finishes. Run the same call again to resume, or to add replicates,
        scenarios or models. It knows functions by name only: use a new name for a changed one.
    workers : int, optional
        The number of local processes, by default one a core. One that dies is a failed fit.
        With ``workers=1``, fits run in this process.
    client : dask.distributed.Client, optional
        Runs the fits on its cluster, in place of `workers`.
    progressbar : bool, default True
        Whether to show a bar of the fits that have finished.

    Returns
    -------
    Study
        The result of every fit, which `Study.summary` sums up.

    Examples
    --------
    >>> import pymc_scr as scr
    >>> design = scr.simulate.grid(5, 5, 1.0, "count", n_occasions=5, units="km")
    >>> space = scr.StateSpace.rectangle(design, buffer=2, spacing=0.5)
    >>> def scenario(rng):
    ...     return scr.simulate.scr(design, space, N=30, lam0=0.4, sigma=0.5, seed=rng)
    >>> study = scr.run_study(
    ...     {"1 km": scenario},
    ...     {"SCR": scr.scr_model},
    ...     replicates=1,  # a real study needs a hundred or more, and longer chains
    ...     sample={"draws": 200, "tune": 200, "chains": 1},
    ...     workers=1,
    ...     progressbar=False,
    ... )
    >>> study.fits[["target", "truth"]].round(2).to_numpy().tolist()
    [['N', 30.0], ['density', 0.47]]
    """
    if client is not None and workers is not None:
        raise ValueError("Give workers= or client=, not both.")
    if not scenarios or not models:
        raise ValueError("A study needs at least one scenario and one model.")
    options = _SAMPLE | dict(sample or {})
    targets = [targets] if isinstance(targets, str) else list(targets)
    if overruled := [name for name, one in _FIXED.items() if options.get(name, one) != one]:
        warn(f"{listing(overruled)} in sample= has no effect. Each fit runs quietly on one core.")
    workers = None if workers is None else check_whole("workers", workers)
    seed = check_whole("seed", seed, 0)
    store = Store(folder, {"seed": seed, "targets": targets, "sample": options})
    tasks = [
        Task(scenario, replicate, model, seed, simulate, build, targets, options | _FIXED, measure)
        for replicate in range(check_whole("replicates", replicates))
        for scenario, simulate in scenarios.items()
        for model, build in models.items()
    ]
    waiting = [task for task in tasks if task.key not in store.results]
    versions = {store.results[task.key]["version"] for task in tasks if task.key in store.results}
    if others := versions - {__version__}:
        warn(
            f"{folder} holds fits by pymc-scr {listing(sorted(others))}, and this is "
            f"{__version__}. The column 'version' tells them apart, and the changelog says which "
            "results differ."
        )
    finished: Iterable[Any] = dispatch(waiting, workers, client)
    finished = track(finished, "Fitting", len(waiting), auto_refresh=False, disable=not progressbar)
    for task, result in finished:
        store.add(task.key, json.loads(spell(task.names)) | result | {"version": __version__})
    rows = []
    for task in tasks:
        result = store.results[task.key] | task.names
        own = result.pop("rows") or [{"target": None}]
        rows += [result | row for row in own]
    return Study(pd.DataFrame(rows))
