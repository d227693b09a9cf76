"""Hand a study's fits to workers, and gather them."""

import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import Any

import cloudpickle
import pandas as pd
from rich.progress import track

from pymc_scr._support import check_whole
from pymc_scr.study.results import Study
from pymc_scr.study.store import Store
from pymc_scr.study.task import Factory, Measure, Scenario, Task, run_task

# nutpie is named out so that results do not depend on which workers have it.
_SAMPLE = {"draws": 1000, "tune": 500, "chains": 2, "nuts_sampler": "pymc"}
_FIXED = {"cores": 1, "progressbar": False, "compute_convergence_checks": False}


def run_study(
    scenarios: Mapping[str, Scenario],
    models: Mapping[str, Factory],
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
    scenarios
        By name, functions from a NumPy generator to a survey and its truth, such as
        ``lambda rng: scr.simulate.scr(design, space, density=0.1, lam0=0.2, sigma=1, seed=rng)``.
    models
        By name, functions from a survey and a state space to a model, such as `scr_model`.
    targets
        The variables to compare with the truth.
    sample
        Arguments for ``pm.sample``. The default is 2 chains of 1000 draws after 500 to tune.
    measure
        A function from a fit to a mapping of further numbers, which become columns of the results.
    folder
        Keeps each fit as it finishes. Run the same call again to resume, or to add replicates,
        scenarios or models. It knows functions by name only: use a new name for a changed one.
    workers
        The number of local processes, by default one a core. With 1, fits run in this process.
    client
        A ``dask.distributed.Client``, to run on its cluster instead.
    """
    if client is not None and workers is not None:
        raise ValueError("Give workers= or client=, not both.")
    if not scenarios or not models:
        raise ValueError("A study needs at least one scenario and one model.")
    options, targets = (
        _SAMPLE | dict(sample or {}),
        [targets] if isinstance(targets, str) else list(targets),
    )
    store = Store(
        folder, {"seed": check_whole("seed", seed, 0), "targets": targets, "sample": options}
    )
    tasks = [
        Task(scenario, replicate, model, seed, simulate, build, targets, options | _FIXED, measure)
        for replicate in range(check_whole("replicates", replicates))
        for scenario, simulate in scenarios.items()
        for model, build in models.items()
    ]
    waiting = {task.key: cloudpickle.dumps(task) for task in tasks if task.key not in store.results}
    workers = os.cpu_count() or 1 if workers is None else check_whole("workers", workers)
    finished = _dispatch(waiting, workers, client)
    for key, result in track(
        finished, "Fitting", len(waiting), auto_refresh=False, disable=not progressbar
    ):
        store.add(key, result)
    rows = [
        {name: value for name, value in result.items() if name != "rows"} | row
        for result in (store.results[task.key] for task in tasks)
        for row in result["rows"] or [{"target": None}]
    ]
    return Study(pd.DataFrame(rows))


def _dispatch(
    tasks: dict[str, bytes], workers: int, client: Any
) -> Iterator[tuple[str, dict[str, Any]]]:
    if client is None and (workers == 1 or len(tasks) < 2):
        yield from ((key, run_task(task)) for key, task in tasks.items())
        return
    pool = (
        client.get_executor(pure=False) if client else ProcessPoolExecutor(min(workers, len(tasks)))
    )
    futures = {pool.submit(run_task, task): key for key, task in tasks.items()}
    try:
        yield from ((futures[future], future.result()) for future in as_completed(futures))
    finally:
        for future in futures:
            future.cancel()
        pool.shutdown(wait=False)
