"""Run one part of a fitted model forwards again, with as much of the truth seen as was then."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array, check_whole
from pymc_scr.data.marks import mark_values
from pymc_scr.identity.claims import individuals_of
from pymc_scr.identity.fieldwork import SAMPLED
from pymc_scr.observation import process_of
from pymc_scr.results.fit import Fit
from pymc_scr.simulate import observe
from pymc_scr.simulate.animals import NamedAnimals
from pymc_scr.spec.animals import draw_animals
from pymc_scr.spec.source import SourceSpec
from pymc_scr.spec.survey import SurveySpec


def visibility_in(fit: Fit, spec: SurveySpec) -> observe.Visibility:
    """Marks and labels are seen as often as they were in the survey."""
    columns = (*observe.written_marks(spec), *(tag.column for tag in spec.tags))
    chances = {column: _share_seen(fit, spec, column) for column in columns}
    claims, records = fit.account.claims[spec.index], spec.records
    known = {
        t: [key.label for key in claims.marked if key.stratum == t and key in claims.knew]
        for t in spec.sessions
    }
    if spec.identity != "partial":
        return observe.Visibility(chances, float(spec.uses_labels), known)
    labels = 0.0
    if named := records["count"][records["individual"].notna()].sum():
        _, sessions, owners = fit.owners(spec)
        eligible = np.zeros(len(owners))
        for t, names in known.items():
            slots = [at for at, name in enumerate(fit.names[t]) if name in names]
            eligible += (np.isin(owners[:, sessions == t], slots) | (not names)).sum(axis=1)
        shown = np.prod([chances[tag.column] for tag in spec.tags])
        labels = min(1.0, named / max(eligible.mean() * shown, 1))
    return observe.Visibility(chances, labels, known)


def _share_seen(fit: Fit, spec: SurveySpec, column: str) -> float:
    """The share of detections that show a mark or a tag, or whose animal's trait is known."""
    records, weights = spec.records, spec.records["count"]
    if column in fit.spec.values:
        seen, weights = fit.trait(spec, column).notna(), weights * records["individual"].notna()
    else:
        shown = mark_values(spec.tables["detections"].loc[records.index], column)
        seen = pd.Series(False, records.index) if shown is None else shown.notna()
        listed = mark_values(individuals := individuals_of(spec), column)
        if listed is not None and spec.identity != "partial":
            seen |= records["individual"].isin(individuals["individual"][listed.notna()])
    return float(np.average(seen, weights=weights)) if weights.any() else 1.0


def replicate_records(
    fit: Fit, source: SourceSpec, visibility: observe.Visibility | None, n: int, seed: Any
) -> Iterator[tuple[Array, list[NamedAnimals], pd.DataFrame]]:
    """Yield a random draw's parameters, some animals, and the records of a part from those."""
    rng, process = np.random.default_rng(seed), process_of(source)
    for draw in rng.choice(fit.n_draws, check_whole("draws", n), replace=n > fit.n_draws):
        values = fit.values(draw)
        by_session = _by_session(fit, source, draw, values, rng)
        if isinstance(source, SurveySpec) and visibility:
            yield values, by_session, observe.run(source, values, by_session, visibility, rng)
        else:
            rows = [
                process.draw(values, t, by_session[t].animals, rng).assign(t=t)
                for t in source.covered
            ]
            yield values, by_session, pd.concat(rows).rename(columns={"animal": "individual"})


def _by_session(
    fit: Fit, source: SourceSpec, draw: int, values: Array, rng: np.random.Generator
) -> list[NamedAnimals]:
    """As many animals as the draw has. Those that the part tells by name come first, as drawn.

    The others are new, unless its marked animals are no random sample: a survey may have caught
    those, and then the rest are no random sample either.
    """
    claims, records = fit.account.claims[source.index], source.records
    drawn = fit.animals(draw, rng) if claims.marked or claims.collared else None
    random = all(fit.account.animals[key].known_as == SAMPLED for key in claims.marked)
    sizes = fit.sizes(draw, rng) if drawn is None else [len(one.xy) for one in drawn]
    by_session = []
    for t, names in enumerate(fit.names):
        own = [key.label for key in claims.marked if key.stratum == t and key.label in names]
        if claims.collared:  # in the order in which their fixes are drawn
            own = list(records["individual"][records["t"] == t].unique())
        if drawn is None:
            animals = draw_animals(fit.spec, values, t, rng, sizes[t])
        elif random:
            kept = drawn[t].take([names.index(name) for name in own])
            animals = kept + draw_animals(fit.spec, values, t, rng, sizes[t] - len(own))
        else:
            animals, own = drawn[t], names
        by_session.append(NamedAnimals.named(fit.spec, t, animals, own))
    return by_session
