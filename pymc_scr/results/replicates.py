"""Simulate one source of a fitted model again, hiding as much as the real survey did."""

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
from pymc_scr.simulate.animals import SimulatedAnimals, name_animals
from pymc_scr.spec.prior_draws import draw_animals
from pymc_scr.spec.source import SourceSpec
from pymc_scr.spec.survey import SurveySpec


def visibility_in(fit: Fit, spec: SurveySpec) -> observe.Visibility:
    """Estimate how often a survey showed each mark and label, for its replicates to do the same."""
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
    """Return the share of detections that show a mark or tag, or whose animal's trait is known."""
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
) -> Iterator[tuple[Array, list[SimulatedAnimals], pd.DataFrame]]:
    """Yield `n` times a random draw's parameters, its animals, and a source's records of them."""
    rng, process = np.random.default_rng(seed), process_of(source)
    for draw in rng.choice(fit.n_draws, check_whole("draws", n), replace=n > fit.n_draws):
        values = fit.values(draw)
        animals = _replicate_animals(fit, source, draw, values, rng)
        if isinstance(source, SurveySpec) and visibility:
            yield values, animals, observe.run(source, values, animals, visibility, rng)
        else:
            rows = [process.draw(values, t, animals[t], rng).assign(t=t) for t in source.covered]
            yield values, animals, pd.concat(rows).rename(columns={"animal": "individual"})


def _replicate_animals(
    fit: Fit, source: SourceSpec, draw: int, values: Array, rng: np.random.Generator
) -> list[SimulatedAnimals]:
    """Return a replicate's animals by session, as many as the draw has.

    The source's marked or collared animals come first, with the draw's centres and classes. The
    others are new, unless its marked animals are no random sample: a survey may have caught those,
    and then the rest are no random sample either, so all are the draw's own.
    """
    claims, records = fit.account.claims[source.index], source.records
    drawn = fit.animals(draw, rng) if claims.marked or claims.collared else None
    random = all(fit.account.animals[key].known_as == SAMPLED for key in claims.marked)
    sizes = fit.sizes(draw, rng) if drawn is None else [len(one.xy) for one in drawn]
    sessions = []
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
        sessions.append(name_animals(fit.spec, t, animals, own))
    return sessions
