"""Notice when two factories in one model describe the same animals."""

from typing import Any

from pymc_scr._support import listing, warn
from pymc_scr.spec import Spec


def warn_of_twins(model: Any, spec: Spec) -> None:
    """Warn if the survey just added shares ground, a session and labels with an earlier one."""
    for rv in model.observed_RVs:
        source = getattr(rv.owner.op, "population", getattr(rv.owner.op, "marginal", None))
        if source is None or source.spec is spec:
            continue
        if shared := _shared_animals(spec, source.spec):
            warn(
                f"This survey and {rv.name.removesuffix('detections').removesuffix('::')!r} have "
                f"the same ground and the same animals, {listing(sorted(shared))}, but each has a "
                "population of its own. That counts them twice, and makes intervals too narrow. "
                "Make them one Survey, with lam0 varying by detector."
            )


def _shared_animals(one: Spec, other: Spec) -> set[str]:
    shared: set[str] = set()
    for g, session in enumerate(one.survey.sessions):
        if session in other.survey.sessions:
            h = other.survey.sessions.index(session)
            ground, theirs = one.spaces[g].geometry, other.spaces[h].geometry
            if (ground & theirs).area > min(ground.area, theirs.area) / 4:
                shared |= _labels(one, g) & _labels(other, h)
    return shared


def _labels(spec: Spec, g: int) -> set[str]:
    records = spec.survey._records
    return set(records["individual"][records["g"] == g].dropna())
