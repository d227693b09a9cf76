"""Run one part of a fitted model forwards again, with as much of the truth seen as was then."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array, check_whole, silenced
from pymc_scr.data.marks import mark_values
from pymc_scr.processes import process_of
from pymc_scr.processes.captures.limits import chosen_animals
from pymc_scr.processes.detectors.records import Records
from pymc_scr.results.fit import Fit
from pymc_scr.simulate import observe
from pymc_scr.simulate.herds import Herd, draw_herds
from pymc_scr.structure.animals import Animals
from pymc_scr.structure.survey import SurveySpec


def visibility_in(fit: Fit, spec: SurveySpec) -> observe.Visibility:
    """Marks and labels are seen as often as they were in the survey."""
    records, chances = Records(spec), {}
    detections = spec.tables["detections"].loc[records.labels]
    for column in (*observe.written_marks(spec), *(tag.column for tag in spec.tags)):
        values, listed = mark_values(detections, column), mark_values(records.listed, column)
        seen = values.notna() if values is not None else pd.Series(False, records.labels)
        if column in fit.spec.values:
            seen = pd.Series(False, records.labels)
        if listed is not None and (spec.factory != "latent_id_model" or column in fit.spec.values):
            seen |= records.frame["individual"].isin(records.listed["individual"][listed.notna()])
        weights = records.count * (
            records.frame["individual"].notna() | (column not in fit.spec.values)
        )
        chances[column] = float(np.average(seen, weights=weights)) if weights.any() else 1.0
    with silenced():
        unused = spec.factory in ("spatial_count_model", "acoustic_model")
        chosen, labels = [] if unused else chosen_animals(records), 0.0
    known = {g: [name for session, name in chosen if session == g] for g in spec.sessions}
    if spec.factory != "latent_id_model":
        return observe.Visibility(chances, float(has_labels(spec)), known)
    if named := records.count[records.frame["individual"].notna()].sum():
        _, sessions, owners = fit.owners(spec)
        eligible = np.zeros(len(owners))
        for g, names in known.items():
            slots = [fit.record.names[g].index(name) for name in names]
            eligible += (np.isin(owners[:, sessions == g], slots) | (not names)).sum(axis=1)
        shown = np.prod([chances[tag.column] for tag in spec.tags])
        labels = min(1.0, named / max(eligible.mean() * shown, 1))
    return observe.Visibility(chances, labels, known)


def has_labels(spec: SurveySpec) -> bool:
    """Whether the model made use of the survey's labels."""
    return spec.factory != "spatial_count_model" and getattr(spec, "identity", "known") == "known"


def _fitted_herds(fit: Fit, draw: int) -> list[Herd]:
    herds = []
    for g, names in enumerate(fit.record.names):
        alive = fit.by_session("z")[draw, g] == 1
        classes = (
            fit.by_session("classes")[draw, g] if fit.spec.marks else np.zeros((len(alive), 0), int)
        )
        animals = Animals(fit.by_session("s")[draw, g][alive], classes[alive])
        herds.append(Herd.named(fit.spec, g, animals, names))
    return herds


def replicate_records(
    fit: Fit, visibility: observe.Visibility | None, n: int, seed: Any
) -> Iterator[tuple[Array, list[Herd], pd.DataFrame]]:
    """Yield a random draw's parameters, animals, and the records of `fit.part` from those.

    The animals are new, unless some were known beforehand: another survey may have caught those,
    and then they are no random sample.
    """
    part, rng, process = fit.part, np.random.default_rng(seed), process_of(fit.part)
    known = visibility.known if visibility else part.records.groupby("g")["individual"].unique()
    refitted = (
        visibility and len(fit.whole.parts) > 1 and fit.spec.M and any(visibility.known.values())
    )
    for draw in rng.choice(fit.n_draws, check_whole("draws", n), replace=n > fit.n_draws):
        values = fit.values(draw)
        herds = (
            _fitted_herds(fit, draw) if refitted else draw_herds(fit.spec, values, rng, dict(known))
        )
        if isinstance(part, SurveySpec) and visibility:
            yield values, herds, observe.run(part, values, herds, visibility, rng)
        else:
            rows = [
                process.draw(values, g, herds[g].animals, rng).assign(g=g) for g in part.covered
            ]
            yield values, herds, pd.concat(rows).rename(columns={"animal": "individual"})
