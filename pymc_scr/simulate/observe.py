"""What a field team would have written down: true detections, with identities lost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr import process
from pymc_scr._support import Array
from pymc_scr.data.survey import Survey
from pymc_scr.spec import Spec


@dataclass(frozen=True)
class Visibility:
    """How much of the truth is seen."""

    marks: Mapping[str, float] = field(default_factory=dict)  # each mark's or tag's chance
    labels: float = 0.0  # the chance that a detection is identified, where nothing else says
    known: Sequence[Sequence[str]] = ()  # by session: animals picked before the survey


@dataclass(frozen=True)
class Outcome:
    """One run of a survey. `records` has positions `g`, `j` and `k`, and the true `animal`."""

    animals: list[process.Animals]
    names: list[Array]
    records: pd.DataFrame


def run(
    spec: Spec,
    values: Array,
    visibility: Visibility,
    rng: np.random.Generator,
    sizes: Sequence[int | None] | None = None,
) -> Outcome:
    """Draw each session's animals and detections, and keep what would be seen of them."""
    populations, names, frames = [], [], []
    for g, session in enumerate(spec.survey.sessions):
        known = list(visibility.known[g]) if visibility.known else []
        n = process.draw_size(spec, values, g, rng) if not sizes or sizes[g] is None else sizes[g]
        animals = process.draw_animals(spec, values, g, rng, max(n or 0, len(known)))
        prefix = f"{session}-" if len(spec.spaces) > 1 else ""
        others = [f"{prefix}A{at + 1}" for at in range(len(known), len(animals.xy))]
        populations.append(animals)
        names.append(np.array(known + others, dtype=object))
        rows = process.draw_detections(spec, values, g, animals, rng).assign(g=g)
        rows = rows.sort_values(["k", "j"] if "cue" not in rows else ["cue", "j"], kind="stable")
        rows["individual"] = _labels(spec, rows, names[g], len(known), visibility, rng)
        _add_marks(spec, rows, session, animals, names[g], visibility, rng)
        for tag in spec.tags:  # an animal is told by its tag, so that must be in view
            rows["individual"] = rows["individual"].where(rows[tag.column].notna(), None)
        frames.append(rows)
    return Outcome(populations, names, pd.concat(frames, ignore_index=True))


def _labels(
    spec: Spec,
    rows: pd.DataFrame,
    names: Array,
    n_known: int,
    visibility: Visibility,
    rng: np.random.Generator,
) -> Array:
    animal = rows["animal"].to_numpy()
    if "flank" in rows:
        complete = np.isin(animal, animal[rows["flank"] == "both"]) | (animal < n_known)
        rows["complete"] = complete
        sides = rows["flank"].str[0].str.upper().to_numpy(object)
        numbers = {side: rng.permutation(len(names)) + 1 for side in "LRB"}  # they reveal nothing
        partial = [f"{side}{numbers[side][at]}" for side, at in zip(sides, animal, strict=True)]
        return np.where(complete, names[animal], np.array(partial, dtype=object))
    if "identified" in rows:
        identified = rows.pop("identified").to_numpy()
    else:
        identified = (rng.random(len(rows)) < visibility.labels) & (
            (animal < n_known) | (n_known == 0)
        )
    return np.where(identified, names[animal], np.array(None))


def _add_marks(
    spec: Spec,
    rows: pd.DataFrame,
    session: str,
    animals: process.Animals,
    names: Array,
    visibility: Visibility,
    rng: np.random.Generator,
) -> None:
    animal = rows["animal"].to_numpy()
    truths = {
        mark: np.array(levels, dtype=object)[animals.classes[animal, at]]
        for at, (mark, levels) in enumerate(spec.marks.items())
    }
    for tag in spec.tags:
        wearing = {k: set(tag.animals(session, k + 1)) for k in rows["k"].unique()}
        worn = [name in wearing[k] for name, k in zip(names[animal], rows["k"], strict=True)]
        truths[tag.column] = np.array([tag.absent, tag.present], dtype=object)[np.array(worn, int)]
    for column, truth in truths.items():
        seen = rng.random(len(rows)) < visibility.marks.get(column, 1.0)
        rows[column] = np.where(seen, truth, np.array(None))


def to_survey(spec: Spec, outcome: Outcome, visibility: Visibility) -> Survey:
    """Write an outcome down as a survey of the same design."""
    records, sessions = outcome.records, spec.survey._sessions
    detections = records.drop(columns=["g", "j", "k", "animal", "complete"], errors="ignore")
    detections.insert(0, "occasion", records["k"] + 1)
    labels = [sessions[g].detectors[j] for g, j in zip(records["g"], records["j"], strict=True)]
    detections.insert(0, "detector", np.array(labels, dtype=object))
    detections.insert(0, "session", np.array(spec.survey.sessions, dtype=object)[records["g"]])
    for mark, levels in spec.marks.items():
        detections[mark] = pd.Categorical(detections[mark], levels)
    individuals = None
    if "complete" in records:
        individuals = detections.assign(complete=records["complete"])[
            ["session", "individual", "complete"]
        ]
        individuals = individuals.drop_duplicates()
    elif any(visibility.known):
        individuals = pd.DataFrame(
            {"session": sessions[g].label, "individual": name, "known": True}
            | {
                mark: levels[level]
                for (mark, levels), level in zip(spec.marks.items(), classes, strict=True)
            }
            for g, known in enumerate(visibility.known)
            for name, classes in zip(known, outcome.animals[g].classes, strict=False)
        )
    if len(sessions) == 1:
        detections = detections.drop(columns="session")
        individuals = None if individuals is None else individuals.drop(columns="session")
    tables: dict[str, Any] = {"detections": detections, "individuals": individuals}
    return Survey(**spec.survey._arguments() | tables)
