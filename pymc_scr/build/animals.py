"""Add a population's animals to the model, latent or integrated out, and the data given them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_scr._version import __version__
from pymc_scr.build import checks
from pymc_scr.build.scope import Scope
from pymc_scr.build.sources import Source
from pymc_scr.data.storage import storable
from pymc_scr.identity.account import settle_account
from pymc_scr.identity.fragments import Fragment
from pymc_scr.identity.merging import merge
from pymc_scr.latent.capacity import choose_capacity, guess_sizes
from pymc_scr.latent.distributions import detections_variable, latent_variable, n_detected
from pymc_scr.latent.population import Population
from pymc_scr.marginal.distributions import HistoriesRV, ScoreRV, realised_n
from pymc_scr.marginal.likelihood import Marginal
from pymc_scr.marginal.nodes import choose_spacing
from pymc_scr.observation import process_of
from pymc_scr.observation.encoded import EncodedData
from pymc_scr.spec import saved
from pymc_scr.spec.model import ModelSpec


def add_animals(
    scope: Scope, sources: Sequence[Source], method: str | None, always_count: bool
) -> None:
    """Settle who is who, choose the method, and add that method's variables.

    With `always_count`, the model has `n_detected` even where that is a constant.
    """
    model_spec = _lay_out(scope, sources)
    processes = list(map(process_of, model_spec.sources))
    checks.check_tags(model_spec)
    account = settle_account(model_spec)
    fragments = merge(model_spec, account, [process.fragments for process in processes])
    checks.check_evidence(sources, account, fragments)
    for description, own in sources:
        with own.model:
            description.add_derived(own, scope)
    scopes = [source.scope for source in sources]
    grids = [one.description.grid for one in sources if one.description.grid is not None]
    if _is_marginal(scope, sources, fragments, method):
        grid = choose_spacing(model_spec, processes, fragments, grids)
        data = EncodedData(_lay_out(scope, sources, grid=grid), account, fragments)
        _add_marginal(scope, scopes, Marginal(data), always_count)
    elif grids:
        raise ValueError("grid= is for method='marginal'. The latent method has no grid.")
    else:
        sizes = guess_sizes(scope.spec, account, fragments, processes)
        capacity = choose_capacity(scope.spec, sizes, scope.fixed_n)
        data = EncodedData(_lay_out(scope, sources, M=capacity), account, fragments)
        checks.warn_of_psi_with_known_animals(data)
        population = Population(data, _step(sources, data), [size.n for size in sizes])
        _add_latent(scope, scopes, population, always_count)
    checks.warn_of_duplicate_population(scope.model.root, data.model_spec)
    _save(scope, data, fragments, [one.naming for one in (scope, *scopes)])


def _lay_out(scope: Scope, sources: Sequence[Source], **changes: Any) -> ModelSpec:
    """Make the model's spec, with changes to the population's, and give each scope its block."""
    model_spec = ModelSpec(replace(scope.spec, **changes), [one.scope.spec for one in sources])
    for one, block in zip((scope, *(one.scope for one in sources)), model_spec.blocks, strict=True):
        one.spec = block
    return model_spec


def _is_marginal(
    scope: Scope, sources: Sequence[Source], fragments: list[Fragment], method: str | None
) -> bool:
    """The marginal method needs every identity to be known, and is then the default."""
    possible = all(source.scope.spec.identifies_all for source in sources)
    possible &= not any(f.events for f in fragments)
    if method == "marginal" and not possible:
        raise ValueError(
            "method='marginal' needs every identity to be known: scr_model, conditional_scr_model "
            "and the like, in one catalogue. Use method='latent'."
        )
    unwanted = scope.spec.M or any(source.description.prefers_latent for source in sources)
    return method == "marginal" or (method is None and possible and not unwanted)


def _step(sources: Sequence[Source], data: EncodedData) -> str:
    """The name of the step method that is to sample the latent variables."""
    if len(sources) == 1:
        return sources[0].description.step
    return "identity" if data.events else "population"


def _tensors(scope: Scope, own: Sequence[Scope]) -> list[Any]:
    """The likelihood's parameters: the population's, then those of the sources' `own` scopes."""
    return [tensor for one in (scope, *own) for tensor in one.tensors.values()]


def _add_latent(scope: Scope, own: Sequence[Scope], population: Population, count: bool) -> None:
    """Add z, s, classes and identities for the step method, and the data given those."""
    data, sessions, tensors = population.data, scope.session_dims, _tensors(scope, own)
    known = dict(zip((entry.key for entry in data.model_spec.entries), tensors, strict=True))
    for role in population.latent:
        variable = latent_variable(population, role, known)
        known[role] = scope.register(role, variable, _latent_dims(scope, data, role))
    scope.derive("N", known["z"].sum(axis=-1, dtype="int64"), sessions)
    if "identity" in known:
        scope.derive("n_detected", n_detected(population, known["identity"]), sessions)
    elif count or population.step != "population":
        scope.derive_by_session("n_detected", pt.as_tensor(population.seen_by_name.sum(axis=1)))
    detections = detections_variable(population, known, scope.registry.derived)
    dims = (*sessions, _column_dim(scope, own))
    scope.register("detections", detections, dims, observed=population.observed)


def _add_marginal(scope: Scope, own: Sequence[Scope], marginal: Marginal, count: bool) -> None:
    """Add the data with centres and undetected animals integrated out, and N beside them."""
    labels = [scope.spec.session_label(f.session, f.label) for f in marginal.data.fragments]
    dims = (scope.new_dim("individual", labels), _column_dim(scope, own))
    tensors = _tensors(scope, own)
    score = scope.register("N_score", ScoreRV(marginal).dist(*tensors), scope.session_dims)
    scope.derive("N", realised_n(marginal, score, tensors), scope.session_dims)
    if count:
        scope.derive_by_session("n_detected", pt.as_tensor(marginal.n_kept))
    histories = HistoriesRV(marginal).dist_with_derived(scope.registry.derived, score, *tensors)
    scope.register("detections", histories, dims, observed=marginal.observed)


def _latent_dims(scope: Scope, data: EncodedData, role: str) -> tuple[str, ...]:
    sources, sessions = data.model_spec.sources, scope.session_dims
    if role == "identity" and len(sources) > 1:
        labels = [f"{sources[event.source].title}: {event.label}" for event, _ in data.events]
        return (scope.new_dim("record", labels),)
    if role == "identity":
        labels = storable([event.label for event, _ in data.events])
        return (scope.new_dim(sources[0].event_dim, labels),)
    named = [] if sessions else data.names[0]
    slots = [*named, *(f"slot {at}" for at in range(len(named), scope.spec.M))]
    last = {"s": ("axis", ["x", "y"]), "classes": ("mark", list(scope.spec.marks))}
    dims = (*sessions, scope.new_dim("animal", slots))
    return (*dims, scope.new_dim(*last[role])) if role in last else dims


def _column_dim(scope: Scope, own: Sequence[Scope]) -> str:
    """Add the last dim of `detections`. A lone source's is its own dim of detectors."""
    if len(own) == 1:
        return own[0].new_dim("detector", own[0].spec.columns)
    labels = [f"{one.spec.title}: {column}" for one in own for column in one.spec.columns]
    return scope.new_dim("column", labels)


def _save(
    scope: Scope, data: EncodedData, fragments: list[Fragment], namings: list[saved.VariableNames]
) -> None:
    """Put into the model's constant data all that results need to know of it."""
    sources, events, aliases = data.model_spec.sources, [], []
    for event, f in data.events:
        label = int(event.label) if isinstance(event.label, int | np.integer) else str(event.label)
        events.append(
            saved.SavedEvent(int(f.session), event.source, label if sources[1:] else None)
        )
    if len({source.catalogue for source in sources}) > 1:
        event_of = {f: at for at, (_, f) in enumerate(data.events)}
        aliases = [saved.Alias(*f.key, f.anchor, event_of.get(f, -1)) for f in fragments if f.key]
    model = saved.SavedModel(data.model_spec, namings, data.names, events, aliases)
    scope.data(saved.RECORD, saved.pack(model))
    scope.data("scr_format", [saved.FORMAT], (scope.coord("pymc_scr_version", [__version__]),))
