"""Refusals and warnings that need a population's sources and their parameters together."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from pytensor.compile.ops import TypeCastingOp
from pytensor.scalar import Cast, Identity
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.shape import SpecifyShape

from pymc_scr._support import listing, warn
from pymc_scr.build.sources import Source
from pymc_scr.identity.account import Account
from pymc_scr.identity.checks import check_account
from pymc_scr.identity.fragments import Fragment
from pymc_scr.identity.mismatches import warn_of_slips
from pymc_scr.identity.resighting import warn_of_missing_tags
from pymc_scr.observation.encoded import EncodedData
from pymc_scr.spec.model import ModelSpec
from pymc_scr.spec.source import SourceSpec


def check_tags(model_spec: ModelSpec) -> None:
    tags = (tag for source in model_spec.sources for tag in getattr(source, "tags", ()))
    for column in {tag.column for tag in tags} & model_spec.population.marks.keys():
        raise ValueError(
            f"{column!r} is a Tag's column, so it cannot also be a mark, or what a parameter "
            "varies by. A mark's classes are any animal's, and a tag is only its wearers'."
        )


def check_evidence(sources: Sequence[Source], account: Account, fragments: list[Fragment]) -> None:
    """Look for signs that the sources do not mean, together, what the model takes them to."""
    specs = [source.scope.spec for source in sources]
    warn_of_slips(specs)
    _warn_of_shared_sigma(sources)
    check_account(account)
    warn_of_missing_tags(account, fragments)
    _warn_of_deaths(specs)
    if all(one.scope.spec.identifies_all and not one.description.prefers_latent for one in sources):
        _check_histories(specs, [f for f in fragments if f.size])


def _warn_of_deaths(specs: list[SourceSpec]) -> None:
    for spec in (spec for spec in specs if np.any(spec.records.get("died", False))):
        others = (one for one in specs if one is not spec and one.columns)
        if any({*one.covered} & {*spec.covered} for one in others):
            warn(
                f"An animal died in {spec.title!r}, but the other surveys count it as alive "
                "throughout, which lowers their detection rates a little."
            )


def _check_histories(specs: list[SourceSpec], histories: list[Fragment]) -> None:
    """Known histories must exist, and must show how far animals move."""
    if not histories:
        least = max(spec.min_detections for spec in specs)
        advice = " Lower min_detections." if least > 1 else ""
        raise ValueError(f"No animals are left: none has {least} or more detections.{advice}")
    station = specs[0].population.length_scale / 20
    moved = any(np.ptp(f.places, axis=0).max() >= station for f in histories)
    if not moved and not any(spec.measures_distance for spec in specs):
        warn(
            "There are no spatial recaptures: no animal was detected at two places. The data "
            "say little about sigma, so density rests on its prior. Give sigma an informed one."
        )


def warn_of_psi_with_known_animals(data: EncodedData) -> None:
    if n := data.account.fieldwork.n_chosen.sum() - data.n_chosen.sum():
        warn(
            f"With psi=, the {n} animal(s) known beforehand count as draws of z = 1, which "
            "pulls N upwards, to double or more. Leave out psi= unless you are reproducing "
            "such an analysis."
        )


def _warn_of_shared_sigma(sources: Sequence[Source]) -> None:
    """Fixes share sigma only with a half-normal. One converted, as ``0.6 * sigma``, is its own."""
    having = [scope for _, scope in sources if "sigma" in scope.tensors]
    collars = [scope for scope in having if not scope.spec.columns]
    surveys = [one for one in having if one.spec.columns and one.spec.curve.name != "halfnormal"]
    for collar, survey in product(collars, surveys):
        if _original(collar.tensors["sigma"]) is _original(survey.tensors["sigma"]):
            warn(
                f"{collar.naming.name!r} and {survey.naming.name!r} share sigma, but "
                f"the sd of a fix is the sigma of a half-normal, and not of "
                f"detection={survey.spec.detection!r}. That biases density. Use a half-normal, or "
                "give each its own sigma."
            )


def _original(tensor: Any) -> Any:
    """The variable of which a tensor is only a copy."""
    op = getattr(tensor.owner, "op", None)
    copies = (TypeCastingOp, DimShuffle, SpecifyShape, Identity, Cast)
    is_copy = isinstance(getattr(op, "scalar_op", op), copies)
    return _original(tensor.owner.inputs[0]) if is_copy else tensor


def warn_of_duplicate_population(model: Any, model_spec: ModelSpec) -> None:
    """Warn if the population just added shares land, a session and labels with an earlier one."""
    for rv in model.observed_RVs:
        earlier = getattr(rv.owner.op, "population", getattr(rv.owner.op, "marginal", None))
        if earlier is None or earlier.model_spec is model_spec:
            continue
        if shared := _shared_animals(model_spec, earlier.model_spec):
            warn(
                f"This survey and {rv.name.removesuffix('detections').removesuffix('::')!r} have "
                f"the same ground and the same animals, {listing(sorted(shared))}, but each has a "
                "population of its own. That counts them twice, and makes intervals too narrow. "
                "Put both into one scr.population."
            )


def _shared_animals(one: ModelSpec, other: ModelSpec) -> set[str]:
    shared: set[str] = set()
    for t, session in enumerate(one.population.sessions):
        if session in other.population.sessions:
            h = other.population.sessions.index(session)
            ours, theirs = one.population.spaces[t].geometry, other.population.spaces[h].geometry
            if (ours & theirs).area > min(ours.area, theirs.area) / 4:
                shared |= _labels(one, t) & _labels(other, h)
    return shared


def _labels(model_spec: ModelSpec, t: int) -> set[str]:
    tables = (source.records for source in model_spec.sources)
    return {name for rows in tables for name in rows["individual"][rows["t"] == t].dropna()}
