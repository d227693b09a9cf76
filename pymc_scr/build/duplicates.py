"""Notice when two populations in one model describe the same animals."""

from typing import Any

from pymc_scr._support import listing, warn
from pymc_scr.spec.model import ModelSpec


def warn_of_duplicate_population(model: Any, model_spec: ModelSpec) -> None:
    """Warn if the population just added shares ground, a session and labels with an earlier one."""
    for rv in model.observed_RVs:
        source = getattr(rv.owner.op, "population", getattr(rv.owner.op, "marginal", None))
        if source is None or source.model_spec is model_spec:
            continue
        if shared := _shared_animals(model_spec, source.model_spec):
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
            ground, theirs = one.population.spaces[t].geometry, other.population.spaces[h].geometry
            if (ground & theirs).area > min(ground.area, theirs.area) / 4:
                shared |= _labels(one, t) & _labels(other, h)
    return shared


def _labels(model_spec: ModelSpec, t: int) -> set[str]:
    tables = (source.records for source in model_spec.sources)
    return {name for rows in tables for name in rows["individual"][rows["t"] == t].dropna()}
