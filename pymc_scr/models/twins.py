"""Notice when two populations in one model describe the same animals."""

from typing import Any

from pymc_scr._support import listing, warn
from pymc_scr.structure.whole import Whole


def warn_of_twins(model: Any, whole: Whole) -> None:
    """Warn if the population just added shares ground, a session and labels with an earlier one."""
    for rv in model.observed_RVs:
        source = getattr(rv.owner.op, "population", getattr(rv.owner.op, "marginal", None))
        if source is None or source.whole is whole:
            continue
        if shared := _shared_animals(whole, source.whole):
            warn(
                f"This survey and {rv.name.removesuffix('detections').removesuffix('::')!r} have "
                f"the same ground and the same animals, {listing(sorted(shared))}, but each has a "
                "population of its own. That counts them twice, and makes intervals too narrow. "
                "Put both into one scr.population."
            )


def _shared_animals(one: Whole, other: Whole) -> set[str]:
    shared: set[str] = set()
    for g, session in enumerate(one.population.sessions):
        if session in other.population.sessions:
            h = other.population.sessions.index(session)
            ground, theirs = one.population.spaces[g].geometry, other.population.spaces[h].geometry
            if (ground & theirs).area > min(ground.area, theirs.area) / 4:
                shared |= _labels(one, g) & _labels(other, h)
    return shared


def _labels(whole: Whole, g: int) -> set[str]:
    tables = (part.records for part in whole.parts)
    return {name for rows in tables for name in rows["individual"][rows["g"] == g].dropna()}
