"""Refusals and warnings that depend on which of PyMC's functions is running.

PyMC does not tell a distribution or a step method who is using it, so this module looks at the call
stack. Each public function here may raise, warn or silence a warning, and returns nothing. So the
value of a log density or of a draw never depends on who asks for it.

PyMC's functions are looked up by their public names. If PyMC drops one, that raises an error, and
does not leave a refusal that has silently stopped working.
"""

import inspect
import warnings
import weakref
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

import pymc as pm
from pymc.pytensorf import collect_default_updates

from pymc_scr._support import warn

# The packages and modules whose samplers cannot move latent animals, and what to call each.
_OTHER_SAMPLERS = {
    "pymc_extras.inference": "An approximation such as Laplace's or Pathfinder",
    "pymc.smc": "pm.sample_smc",
    "pymc.variational": "Variational inference",
    pm.find_MAP.__module__: "pm.find_MAP",
}


def _frames() -> Iterator[FrameType]:
    """Yield the calls that are under way, starting from the innermost."""
    frame = inspect.currentframe()
    if frame is None:
        warn(
            "This Python hides its call stack, so samplers and likelihoods that cannot serve this "
            "model are not refused. Use pm.sample alone, and LOO only with known identities."
        )
    while frame is not None:
        yield frame
        frame = frame.f_back


def _call_of(function: Callable[..., Any]) -> FrameType | None:
    """Return the call of this function that is under way, if there is one."""
    code = inspect.unwrap(function).__code__
    return next((frame for frame in _frames() if frame.f_code is code), None)


def refuse_other_samplers(factory: str) -> None:
    """Refuse a latent model's log density to a sampler that cannot use our step methods."""
    modules = [f"{frame.f_globals.get('__name__')}." for frame in _frames()]
    for package, title in _OTHER_SAMPLERS.items():
        if any(module.startswith(f"{package}.") for module in modules):
            raise NotImplementedError(
                f"{title} cannot move the latent animals of {factory}, and would leave N at its "
                "starting value. Use pm.sample, or scr_model(method='marginal') if identities are "
                "known."
            )


def refuse_pointwise_likelihood(factory: str) -> None:
    """Refuse ``pm.compute_log_likelihood`` on a latent model.

    ``pm.sample`` calls it after sampling, when an error would lose the user's draws. There this
    only warns.
    """
    if not _call_of(pm.stats.compute_log_likelihood):
        return
    reason = (
        f"{factory} has no pointwise likelihood here: given the latent animals and their "
        "identities, no observation can be left out, so LOO and WAIC would mislead. Check the "
        "model with scr.goodness_of_fit. Where identities are known, "
        "scr_model(method='marginal') supports az.loo and az.compare."
    )
    if not _call_of(pm.sample):
        raise NotImplementedError(reason)
    warn(
        "The log likelihood of `detections` is one joint term for all the animals and the data, "
        f"and any number that az.loo or az.compare makes of it is meaningless. {reason}"
    )


def warn_if_counted_as_prior(name: str) -> None:
    """Warn if ``pm.stats.compute_log_prior`` includes the normal score of N, which has this name.

    PyMC builds every variable's log density, whichever are wanted, so this reads `var_names`.
    """
    call = _call_of(pm.stats.compute_log_prior)
    if call and (call.f_locals["var_names"] is None or name in call.f_locals["var_names"]):
        warn(
            f"The log prior includes {name!r}, which is no prior but the noise from which N is "
            "drawn, so a sensitivity analysis would show a false conflict for N. Leave it out of "
            "var_names=, or give ArviZ scr.for_arviz(idata), which drops it."
        )


def warn_if_predicting_new_animals(is_first_draw: Callable[[], bool]) -> None:
    """Warn, once for each call, if ``pm.sample_posterior_predictive`` redraws `N_score`."""
    if _call_of(pm.sample_posterior_predictive) and is_first_draw():
        warn(
            "N and detections keep the animals that this survey saw, whatever the parameters "
            "are changed to, so they predict no other population. Look at expected_N, or use "
            "scr.predict_density or scr.simulate."
        )


def check_if_compiling_draws(check: Callable[[], None]) -> None:
    """Run a check if PyMC is about to compile a function that draws random variables."""
    if _call_of(collect_default_updates):
        check()


def silence_constant_r_hat(step: Any) -> None:
    """Hide ArviZ's warning of 0 / 0 when ``pm.sample`` asks for the R-hat of a constant.

    A named animal's z is always 1. The filter is set only for a step that ``pm.sample`` makes for
    itself, and is removed when that step is discarded.
    """
    if _call_of(pm.sample):
        message = "invalid value encountered in scalar divide"
        warnings.filterwarnings("ignore", message, RuntimeWarning, r"arviz.*diagnostics")
        filters: Any = warnings.filters
        ours = filters[0]
        weakref.finalize(step, lambda: ours in filters and filters.remove(ours))
