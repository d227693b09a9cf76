"""One fit of a study: simulate, fit, and compare with the truth."""

import hashlib
import json
import logging
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm
import xarray as xr

from pymc_scr._support import SCRWarning
from pymc_scr.data.survey import Survey
from pymc_scr.results.checks import reached_capacity
from pymc_scr.results.fit import Fit
from pymc_scr.results.summary import describe, elements
from pymc_scr.simulate import Truth

Scenario = Callable[[np.random.Generator], tuple[Survey, Truth]]
Factory = Callable[..., Any]
Measure = Callable[[Any], Mapping[str, float]]
MOST_R_HAT, LEAST_ESS = 1.05, 100


@dataclass(frozen=True)
class Task:
    scenario: str
    replicate: int
    model: str
    seed: int
    simulate: Scenario
    build: Factory
    targets: Sequence[str]
    sample: Mapping[str, Any]
    measure: Measure | None

    @property
    def key(self) -> str:
        return _digest(self.scenario, self.replicate, self.model)[:24]


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def run_task(pickled: bytes) -> dict[str, Any]:
    """Run a task. Its seeds come from its names alone, and all models see the same surveys."""
    task: Task = cloudpickle.loads(pickled)
    result: dict[str, Any] = {
        name: getattr(task, name) for name in ("scenario", "replicate", "model")
    }
    log, start = logging.getLogger("pymc"), time.process_time()
    level = log.level
    log.setLevel(logging.CRITICAL)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result |= _fit(task)
        except Exception as error:  # a failed fit is a result of the study
            result |= {
                "status": "failed",
                "message": f"{type(error).__name__}: {error}",
                "rows": [],
            }
        finally:
            log.setLevel(level)
    notes = dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, SCRWarning))
    result["message"] = " ".join(filter(None, [result["message"], *notes]))
    return result | {"seconds": time.process_time() - start}


def _fit(task: Task) -> dict[str, Any]:
    survey, truth = task.simulate(
        np.random.default_rng(int(_digest(task.seed, task.scenario, task.replicate), 16))
    )
    rng = np.random.default_rng(int(_digest(task.seed, task.key), 16))
    with pm.Model(model=None):
        model = task.build(survey, truth.space)
    idata = pm.sample(model=model, random_seed=rng, **task.sample)
    fit = Fit(idata)
    rows: list[dict[str, Any]] = []
    for name in task.targets:
        variable = fit.posterior[fit.prefix + name]
        dims = [dim for dim in variable.dims if dim not in ("chain", "draw")]
        values = np.broadcast_to(
            truth[name], xr.zeros_like(variable[0, 0]).transpose(*dims).shape
        ).ravel()
        for (label, draws), value in zip(elements(name, variable), values, strict=True):
            rank = np.mean(draws < value) + rng.random() * np.mean(draws == value)
            found = {"truth": value, **describe(draws, 0.95), "rank": rank}
            rows.append({"target": label} | {key: float(number) for key, number in found.items()})
    slow = [
        row["target"] for row in rows if row["r_hat"] > MOST_R_HAT or row["ess_bulk"] < LEAST_ESS
    ]
    message = reached_capacity(fit) or (f"Not mixed: {', '.join(slow)}." if slow else "")
    measures = (
        {key: float(value) for key, value in task.measure(idata).items()} if task.measure else {}
    )
    return {
        "status": "unconverged" if message else "ok",
        "message": message,
        "rows": [row | measures for row in rows],
    }
