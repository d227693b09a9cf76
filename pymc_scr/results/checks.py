"""Reasons not to trust a fit, each with what to do about it."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array, listing
from pymc_scr.build.continuous import COARSEST, most_records
from pymc_scr.build.formulas.design import effect_mark
from pymc_scr.graph.program import Program
from pymc_scr.marginal.nodes import on_common_grid
from pymc_scr.observation import process_of
from pymc_scr.results.fit import Fit
from pymc_scr.results.priors import prior_problems
from pymc_scr.results.quadrature import quadrature_problems
from pymc_scr.results.traits import trait_problems
from pymc_scr.spec.source import SourceSpec


def fit_problems(fit: Fit) -> list[str]:
    """List a population's problems. Those of the priors come first, as they may cause the rest."""
    found = [(one.prefix, prior_problems(fit, one.prefix)) for one in fit.saved.namings]
    found.append((fit.prefix, [*filter(None, [reached_capacity(fit)]), *trait_problems(fit)]))
    processes = list(map(process_of, fit.model_spec.sources))
    marginal = fit.spec.M is None
    on_grid = on_common_grid(processes, fit.marginal.data.fragments) if marginal else []
    for process in processes:
        source = process.source
        problems = process.problems(_medians(fit, source), on_grid) + _coarse_effects(fit, source)
        found.append((fit.naming(source).prefix, problems))
    if marginal:
        found.append((fit.prefix, quadrature_problems(fit)))
    messages = (prefix.replace("::", ": ") + one for prefix, own in found for one in own)
    return list(dict.fromkeys(messages))


def _medians(fit: Fit, source: SourceSpec) -> dict[str, Array]:
    """Return the posterior medians of a source's parameters, as far as the fit has them."""
    naming = fit.naming(source)
    kept = [name for name, one in naming.variables.items() if fit.has(naming.prefix + one)]
    draws: dict[str, Any] = {name: fit.parameter(source, name) for name in kept}
    for name, program in naming.programs.items():
        if all(map(fit.has, Program.from_json(program).inputs)):
            draws[name] = list(map(fit.computed(source, name), fit.thinned(5)))
    return {name: np.median(values, axis=0) for name, values in draws.items()}


def _coarse_effects(fit: Fit, source: SourceSpec) -> list[str]:
    """Report each random effect whose grid is too coarse for the animal with the most records."""
    found = []
    for name in (name for name in source.dims if effect_mark(name) in source.dims[name]):
        sd = np.median(fit.draws(f"{effect_mark(name)}_sd", source)) * (2 if name == "sigma" else 1)
        spacing = np.diff(fit.spec.values[effect_mark(name)])[0]
        if sd * spacing * np.sqrt(most_records(source)) > 2 * COARSEST:
            found.append(
                f"Animals differ so widely in {name} that its random effect is integrated only "
                "roughly, and density is hardly identified. Compare with classes, '~ h2'."
            )
    return found


def reached_capacity(fit: Fit) -> str | None:
    """Return a message if N reached M in any draw."""
    capacity, stats = fit.spec.M, fit.stats
    if capacity is None:
        return None
    full = np.zeros(fit.n_draws, bool)
    near = np.ones(fit.n_draws, bool)
    if "N" in fit:
        largest = fit.by_session("N").max(axis=1)
        full, near = largest >= capacity, largest > capacity / 2  # the flag may be another survey's
    if "reached_M" in stats and stats["reached_M"].shape[:2] == fit.shape:
        full |= near & stats["reached_M"].to_numpy().reshape(fit.n_draws, -1).any(axis=1)
    if not full.any():
        return None
    prior = " With psi=, M is part of the prior." if fit.spec.abundance == "psi" else ""
    return (
        f"N reached M={capacity} in {full.sum()} of {fit.n_draws} draws, so the posterior is cut "
        f"off above. Refit with a larger M, such as M={2 * capacity}.{prior} If N keeps reaching "
        "it, the data do not bound density, and sigma or density needs an informed prior."
    )


def mixing_problem(fit: Fit, table: pd.DataFrame) -> list[str]:
    """Report an interrupted run, rows of a summary that have not mixed, and divergences."""
    found, stats = [], fit.stats
    if fit.interrupted:
        found.append(
            f"The run is incomplete, so only {fit.shape[1]} draws of {fit.shape[0]} chain(s) count."
        )
    slow = (table["r_hat"] > 1.01) | (table["ess_bulk"] < 100 * fit.shape[0])
    if slow.any():
        found.append(
            f"The chains have not mixed for {listing(table.index[slow])}: R-hat is up to "
            f"{table['r_hat'][slow].max():.3f} (at most 1.01 is wanted) and ESS down to "
            f"{table['ess_bulk'][slow].min():.0f} (100 a chain). Sample again with more draws. If "
            "that does not help, the data may not identify them without informed priors."
        )
    if "diverging" in stats and (count := int(stats["diverging"].sum())):
        found.append(f"NUTS diverged {count} times. Sample again with target_accept=0.95.")
    return found
