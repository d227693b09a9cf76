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
from pymc_scr.graph.call_stack import silence_constant_r_hat
from pymc_scr.latent.distributions import LatentRV
from pymc_scr.latent.moves.chain import MOVE_NAMES
from pymc_scr.latent.steps.sampler import PopulationSampler

ARGUMENTS = """
vars : list of TensorVariable
    A model's ``z`` and ``s``, and its ``classes`` and ``identity`` if it has them. They are sampled
    together, so none may be left out.
sweeps : int, optional
    The number of sweeps of the population in each iteration. By default it is tuned, from 2 to 40.
model : pymc.Model, optional
    The model. By default it is that of the enclosing ``with`` block.
rng : int or numpy.random.Generator, optional
    The seed or generator of the step's random numbers. ``pm.sample`` replaces it for each chain.
initial_point : dict of str to numpy.ndarray, optional
    A point that gives the shapes of the model's value variables. By default it is the model's
    initial point. It does not set where a chain starts.
compile_kwargs : dict, optional
    Options for compiling the PyTensor functions that the step needs, such as ``mode``.
blocked : bool, default True
    Whether the variables are updated as one block, as for any PyMC step. It must be left true.
"""


class LatentStep(ChainStep):
    """A blocked update of latent populations. Its public subclasses differ only in name."""

    name: ClassVar[str]
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "n_alive": (np.int64, []),
        "reached_M": (bool, []),
        "sweeps": (np.int64, []),
        "warning": (SamplerWarning, None),
    } | {f"accept_{move}": (np.float64, []) for move in MOVE_NAMES}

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
        found = dict.fromkeys(rv.owner.op.population for rv in rvs)
        point, options = initial_point or model.initial_point(), compile_kwargs or {}
        self.samplers = [PopulationSampler(model, x, rvs, sweeps, point, options) for x in found]
        self.begin_chain(get_random_generator(rng))
        silence_constant_r_hat(self)

    @classmethod
    def competence(cls, var: Any, has_grad: bool) -> Competence:
        """Tell ``pm.sample`` whether to assign a variable to this step.

        Parameters
        ----------
        var : TensorVariable
            A free random variable of the model.
        has_grad : bool
            Whether the model's logp has a gradient by it. This plays no part.

        Returns
        -------
        Competence
            ``IDEAL`` for a latent variable of this step's kind of model, or else ``INCOMPATIBLE``.
        """
        op = getattr(var.owner, "op", None)
        ours = isinstance(op, LatentRV) and op.population.step == cls.name
        return Competence.IDEAL if ours else Competence.INCOMPATIBLE

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Forget the last chain and what was tuned in it, and start tuning again.

        Parameters
        ----------
        rng : numpy.random.Generator
            The generator of the new chain's random numbers.
        """
        self.rng, self.tune = get_random_generator(rng, copy=False), True
        self._warned_of_capacity = self._checked_mixing = False
        for sampler in self.samplers:
            sampler.reset()

    def step(self, point: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """Run one iteration, which updates the latent animals and moves the parameters too.

        Parameters
        ----------
        point : dict of str to numpy.ndarray
            The present value of each of the model's value variables. It is not changed.

        Returns
        -------
        point : dict of str to numpy.ndarray
            The new values.
        stats : list of dict
            One dict, with ``n_alive``, ``reached_M``, ``sweeps``, any ``warning``, and the
            acceptance rate of each kind of move, such as ``accept_birth``.
        """
        point = dict(point)
        found = [sampler.update(point, self.rng, self.tune) for sampler in self.samplers]
        tried, accepted = np.sum([(one.tried, one.accepted) for one in found], axis=0)
        reached = any(one.reached_capacity for one in found)
        message = None if self.tune else self._warning(reached)
        stats = {
            "n_alive": sum(one.n_alive for one in found),
            "reached_M": reached,
            "sweeps": max(one.sweeps for one in found),
            "warning": SamplerWarning(WarningType.BAD_PARAMS, message, "warn") if message else None,
        }
        for move, n, hits in zip(MOVE_NAMES, tried, accepted, strict=True):
            stats[f"accept_{move}"] = hits / n if n else np.nan
        return point, [stats]

    def _warning(self, reached_capacity: bool) -> str | None:
        """Return a warning for an iteration after tuning. Each kind is given once in a chain."""
        if reached_capacity and not self._warned_of_capacity:
            self._warned_of_capacity = True
            return "N reached M, which cuts off the posterior. Build the model with a larger M=."
        if not self._checked_mixing:
            self._checked_mixing = True
            if slow := [item for one in self.samplers for item in one.tuner.held_back().items()]:
                name, why = slow[-1]
                return f"{name!r} mixes slowly, and N with it: NUTS alone moves it, as {why}."
        return None

    @staticmethod
    def _progressbar_config(n_chains: int = 1) -> tuple[list[Any], dict[str, Any]]:
        column = TextColumn("{task.fields[n_alive]}", table_column=Column("Animals", ratio=1))
        return [column], {"n_alive": [0] * n_chains}

    @staticmethod
    def _make_progressbar_update_functions() -> tuple[Callable[..., Any]]:
        return (lambda stats: {"n_alive": stats["n_alive"]},)
