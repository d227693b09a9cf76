"""One fit of a study: simulate, fit, and compare with the truth."""

import hashlib
import json
import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm

from pymc_scr._support import noting, warn
from pymc_scr.results.checks import reached_capacity
from pymc_scr.results.diagnostics import describe
from pymc_scr.results.fit import Fit
from pymc_scr.results.summary import elements
from pymc_scr.simulate import Truth

Scenario = Callable[[np.random.Generator], tuple[Any, Truth]]
Factory = Callable[..., Any]
Measure = Callable[[Any], Mapping[str, float]]
MOST_R_HAT, LEAST_ESS = 1.05, 100
_COLUMNS = ("scenario", "replicate", "model", "status", "message", "seconds", "version")


@dataclass(frozen=True)
class Task:
    """One fit, of one model to one replicate of one scenario. Its `key` names its file."""

    scenario: Any
    replicate: int
    model: Any
    seed: int
    simulate: Scenario
    build: Factory
    targets: Sequence[str]
    sample: Mapping[str, Any]
    measure: Measure | None

    @property
    def names(self) -> dict[str, Any]:
        return {"scenario": self.scenario, "replicate": self.replicate, "model": self.model}

    @property
    def key(self) -> str:
        return _digest(self.scenario, self.replicate, self.model)[:24]


def spell(value: Any) -> str:
    """Spell names of any ordinary type, the same in every process."""

    def plain(name: Any) -> Any:
        if isinstance(name, np.generic):
            return name.item()
        if isinstance(name, frozenset):
            return sorted(map(spell, name))
        if " at 0x" in repr(name):
            raise ValueError(
                f"{name!r} cannot name a scenario or a model, as it has no lasting text."
            )
        return repr(name)

    return json.dumps(value, default=plain)


def _digest(*parts: object) -> str:
    return hashlib.sha256(spell(parts).encode()).hexdigest()


class _Quiet:
    """Hides PyMC's log and all warnings while any fit runs. Those settings serve all threads."""

    def __init__(self) -> None:
        self._lock, self._running, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            self._running += 1
            if self._running == 1:
                log = logging.getLogger("pymc")
                self._undo.callback(log.setLevel, log.level)
                self._undo.enter_context(warnings.catch_warnings(action="ignore"))
                log.setLevel(logging.CRITICAL)

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._running -= 1
            if not self._running:
                self._undo.close()


_QUIET = _Quiet()


def failure(message: str, seconds: float = np.nan) -> dict[str, Any]:
    """Return the result of a fit that failed."""
    return {"status": "failed", "message": message, "rows": [], "seconds": seconds}


def run_task(pickled: bytes) -> dict[str, Any]:
    """Run a task. Its seeds come from its names alone, and all models see the same surveys."""
    alone = threading.current_thread() is threading.main_thread()
    clock = time.process_time if alone else time.thread_time
    start = clock()
    with _QUIET, noting() as notes:
        try:
            result = _fit(cloudpickle.loads(pickled))
        except Exception as error:  # a failed fit is a result of the study
            result = failure(f"{type(error).__name__}: {error}")
    result["message"] = " ".join(filter(None, dict.fromkeys([result["message"], *notes])))
    return result | {"seconds": clock() - start}


def _fit(task: Task) -> dict[str, Any]:
    """Simulate a task's survey, fit it, and return its status, its message and a row a target."""
    survey, truth = task.simulate(_generator(task.seed, task.scenario, task.replicate))
    rng = _generator(task.seed, task.key)
    with pm.Model(model=None) as enclosing:
        built = task.build(survey, truth.space)
    model = built if isinstance(built, pm.Model) else enclosing
    idata = pm.sample(model=model, random_seed=rng, **task.sample)
    fit = Fit(idata)
    rows = [row for name in task.targets for row in _compare(fit, truth, name, rng)]
    slow = [
        row["target"] for row in rows if row["r_hat"] > MOST_R_HAT or row["ess_bulk"] < LEAST_ESS
    ]
    message = reached_capacity(fit) or (f"Not mixed: {', '.join(slow)}." if slow else "")
    measures = {}
    for key, value in task.measure(idata).items() if task.measure else ():
        if key in _COLUMNS or any(key in row for row in rows):
            warn(f"The measure {key!r} is in the column 'measure_{key}', as that name is taken.")
            key = f"measure_{key}"
        measures[key] = float(value)
    status = "unconverged" if message else "ok"
    return {"status": status, "message": message, "rows": [row | measures for row in rows]}


def _generator(*names: object) -> np.random.Generator:
    return np.random.default_rng(int(_digest(*names), 16))


def _compare(fit: Fit, truth: Truth, name: str, rng: np.random.Generator) -> Iterator[Any]:
    """Yield a row for each element of a target: its truth, its summary and the truth's rank."""
    variable = fit.posterior[fit.prefix + name if name in fit else name]
    values = np.broadcast_to(truth[name], variable.isel(chain=0, draw=0).shape).ravel()
    for (label, draws), value in zip(elements(name, variable), values, strict=True):
        rank = np.mean(draws < value) + rng.random() * np.mean(
            draws == value
        )  # ties fall at random
        found = {"truth": value, **describe(draws, 0.95), "rank": rank}
        yield {"target": label} | {key: float(number) for key, number in found.items()}
