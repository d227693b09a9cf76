"""What PyMC sees of our step methods."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.stats.convergence import SamplerWarning, WarningType
from pymc.step_methods.compound import Competence
from pymc.util import get_random_generator, get_value_vars_from_user_vars
from rich.progress import TextColumn
from rich.table import Column

from pymc_scr._compat import ChainStep
from pymc_scr.graph.callers import silence_constant_r_hat
from pymc_scr.latent.distributions import LatentRV
from pymc_scr.latent.steps.sampler import PopulationSampler

_MOVES = ("move", "birth", "split", "identity", "parameter")  # in the kernels' order


class LatentStep(ChainStep):
    """A blocked update of a latent population. The families differ in their data, not their code.

    Parameters
    ----------
    vars
        A model's ``z``, ``s``, and its ``classes`` and ``identity`` if it has them.
    sweeps
        Sweeps of the population in each iteration. By default this is tuned. Pass it through
        ``pm.sample`` under the step's name, as in ``pm.sample(identity={"sweeps": 50})``.
    """

    name: ClassVar[str]
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "n_alive": (np.int64, []),
        "reached_M": (bool, []),
        "sweeps": (np.int64, []),
        "warning": (SamplerWarning, None),
    } | {f"accept_{move}": (np.float64, []) for move in _MOVES}

    def __init__(
        self,
        vars: Sequence[Any],
        *,
        sweeps: int | None = None,
        model: Any = None,
        rng: Any = None,
        initial_point: Any = None,
        compile_kwargs: dict[str, Any] | None = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        self.vars = get_value_vars_from_user_vars(vars, model)
        self.var_names = tuple(value.name for value in self.vars)
        rvs = [model.values_to_rvs[value] for value in self.vars]
        for rv in rvs:
            if not isinstance(rv.owner.op, LatentRV):
                raise ValueError(f"{type(self).__name__} cannot sample {rv.name!r}.")
        populations = dict.fromkeys(rv.owner.op.population for rv in rvs)
        point = initial_point or model.initial_point()
        self.blocks = [
            PopulationSampler(model, one, rvs, sweeps, point, compile_kwargs or {})
            for one in populations
        ]
        self.begin_chain(get_random_generator(rng))
        silence_constant_r_hat(self)

    @classmethod
    def competence(cls, var: Any, has_grad: bool) -> Competence:
        op = getattr(var.owner, "op", None)
        ours = isinstance(op, LatentRV) and op.population.step == cls.name
        return Competence.IDEAL if ours else Competence.INCOMPATIBLE

    def begin_chain(self, rng: np.random.Generator) -> None:
        self.rng, self.tune, self._warned = get_random_generator(rng, copy=False), True, False
        self._explained = False
        for block in self.blocks:
            block.reset()

    def step(self, point: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        point = dict(point)
        reports = [block.update(point, self.rng, self.tune) for block in self.blocks]
        tried, accepted = np.sum([(report.tried, report.accepted) for report in reports], axis=0)
        stats: dict[str, Any] = {
            "n_alive": sum(report.n_alive for report in reports),
            "reached_M": any(report.reached_capacity for report in reports),
            "sweeps": max(report.sweeps for report in reports),
            "warning": None,
        }
        for move, n, hits in zip(_MOVES, tried, accepted, strict=True):
            stats[f"accept_{move}"] = hits / n if n else np.nan
        if stats["reached_M"] and not (self.tune or self._warned):
            self._warned = True
            message = "N reached M, which cuts off the posterior. Build the model with a larger M=."
            stats["warning"] = SamplerWarning(WarningType.BAD_PARAMS, message, "warn")
        elif not (self.tune or self._explained):
            self._explained = True
            slow = {
                name: one.map.left[name] for one in self.blocks for name in one.tuner.held_back()
            }
            for name, why in slow.items():
                message = f"{name!r} mixes slowly, and N with it: NUTS alone moves it, as {why}."
                stats["warning"] = SamplerWarning(WarningType.BAD_PARAMS, message, "warn")
        return point, [stats]

    @staticmethod
    def _progressbar_config(n_chains: int = 1) -> tuple[list[Any], dict[str, Any]]:
        column = TextColumn("{task.fields[n_alive]}", table_column=Column("Animals", ratio=1))
        return [column], {"n_alive": [0] * n_chains}

    @staticmethod
    def _make_progressbar_update_functions() -> tuple[Callable[..., Any]]:
        return (lambda stats: {"n_alive": stats["n_alive"]},)
