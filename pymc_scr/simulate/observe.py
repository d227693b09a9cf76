"""What a field team would have written down: true detections, with identities lost."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.data.access import arguments_of
from pymc_scr.data.survey import Survey
from pymc_scr.observation import process_of
from pymc_scr.observation.calls.spec import CallSpec
from pymc_scr.observation.common.readings import table_of
from pymc_scr.simulate.animals import SimulatedAnimals
from pymc_scr.spec.survey import SurveySpec


@dataclass(frozen=True)
class Visibility:
    """How much of the truth is seen."""

    marks: Mapping[str, float] = field(default_factory=dict)  # each mark's or tag's chance
    labels: float = 0.0  # the chance that a detection is identified, where nothing else says
    known: Mapping[int, Sequence[str]] = field(default_factory=dict)  # by session, picked before
    sampled: bool = True  # whether those are a random sample, and so are listed as known
    complete: Collection[tuple[int, int]] = ()  # others, by position, whose flanks are both on file


def written_marks(spec: SurveySpec) -> list[str]:
    """Return the marks that have a column in the tables."""
    return [mark for mark in spec.population.marks if mark not in spec.population.hidden]


def draw_levels(chances: Array, rng: np.random.Generator) -> Array:
    """Draw one level for each row of chances."""
    sums = chances.cumsum(axis=1)
    return (sums < rng.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1)


def run(
    spec: SurveySpec,
    values: Array,
    animals: Sequence[SimulatedAnimals],
    visibility: Visibility,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Draw detections as they would be seen, with positions `t`, `j`, `k` and the true `animal`."""
    process, frames, partial = process_of(spec), [], spec.identity == "partial"
    for t, session in spec.sessions.items():
        names = animals[t].names
        known = np.isin(names, list(visibility.known.get(t, ())))
        rows = process.draw(values, t, animals[t], rng).assign(t=t)
        rows = rows.sort_values(["k", "j"] if "cue" not in rows else ["cue", "j"], kind="stable")
        if "flank" in rows:
            known[[at for own, at in visibility.complete if own == t]] = True
            prefix = f"{session.label}-" if spec.population.batch else ""
            rows["individual"] = _flank_labels(rows, names, known, prefix, rng)
        else:
            # Without a tag to show who can be named, it is the known animals if there are any.
            anyone = not partial or bool(spec.tags) or not known.any()
            rows["individual"] = _labels(rows, names, known | anyone, visibility.labels, rng)
        _add_marks(spec, values, rows, session.label, animals[t], visibility, rng)
        if partial:  # an animal is identified by its tag, so that must be in view
            for tag in spec.tags:
                rows["individual"] = rows["individual"].where(rows[tag.column] == tag.present, None)
        frames.append(rows)
    return pd.concat(frames, ignore_index=True)


def _flank_labels(
    rows: pd.DataFrame, names: Array, known: Array, prefix: str, rng: np.random.Generator
) -> Array:
    """Label a complete history by its animal's name, and each other flank by a random number.

    This also adds the column ``complete`` to the rows.
    """
    animal = rows["animal"].to_numpy()
    rows["complete"] = complete = np.isin(animal, animal[rows["flank"] == "both"]) | known[animal]
    sides = rows["flank"].str[0].str.upper().to_numpy(object)
    numbers = {side: rng.permutation(len(names)) + 1 for side in "LRB"}  # they reveal nothing
    partial = [f"{prefix}{side}{numbers[side][at]}" for side, at in zip(sides, animal, strict=True)]
    return np.where(complete, names[animal], np.array(partial, dtype=object))


def _labels(
    rows: pd.DataFrame, names: Array, nameable: Array, chance: float, rng: np.random.Generator
) -> Array:
    """Return each detection's animal's name if it is identified, and otherwise None."""
    animal = rows["animal"].to_numpy()
    if "identified" in rows:
        identified = rows.pop("identified").to_numpy()
    else:
        identified = (rng.random(len(rows)) < chance) & nameable[animal]
    return np.where(identified, names[animal], np.array(None))


def _add_marks(
    spec: SurveySpec,
    values: Array,
    rows: pd.DataFrame,
    session: str,
    animals: SimulatedAnimals,
    visibility: Visibility,
    rng: np.random.Generator,
) -> None:
    """Add a column to the rows for each mark, trait and tag, which may be misread or missing."""
    animal = rows["animal"].to_numpy()
    marks, readings = spec.population.marks, {}

    def read(column: str, labels: Sequence[Any], level: Array) -> None:
        if (name := table_of(column)) in spec.dims:
            level = draw_levels(values[spec.slices[name]].reshape(len(labels), -1)[level], rng)
            if "cue" in rows:  # which is read once, however many microphones hear it
                cues = rows["cue"].to_numpy()
                level = pd.Series(level).groupby(cues).transform("first").to_numpy()
        readings[column] = np.array(labels, dtype=object)[level]

    for mark in (mark for mark in written_marks(spec) if mark not in animals.traits):
        read(mark, marks[mark], animals.classes[animal, list(marks).index(mark)])
    for trait, own in animals.traits.items():
        measured = rng.random(len(own)) < visibility.marks.get(trait, 1.0)
        rows[trait] = np.where(measured, own, np.nan)[animal]
    for tag in spec.tags:
        wearing = {k: set(tag.animals(session, k + 1)) for k in rows["k"].unique()}
        worn = [
            name in wearing[k] for name, k in zip(animals.names[animal], rows["k"], strict=True)
        ]
        read(tag.column, [tag.present, tag.absent], 1 - np.array(worn, int))
    for column, reading in readings.items():
        seen = rng.random(len(rows)) < visibility.marks.get(column, 1.0)
        rows[column] = np.where(seen, reading, np.array(None))


def to_survey(
    spec: SurveySpec, animals: Sequence[SimulatedAnimals], rows: pd.DataFrame, seen: Visibility
) -> Survey:
    """Write the rows that `run` gave as a survey of the same design."""
    traits = list(animals[0].traits)
    marks = [mark for mark in written_marks(spec) if mark not in traits]
    detections = _detections(spec, rows, marks)
    individuals = _known_individuals(spec, animals, seen, marks)
    columns = [trait for trait in traits if rows[trait].notna().any()]
    if "complete" in rows:
        columns.insert(0, "complete")
    if columns:
        keys = ["session", "individual"]
        detected = detections[keys].join(rows[columns]).dropna(subset="individual")
        detected = detected.drop_duplicates(keys)
        individuals = (
            detected if individuals is None else detected.merge(individuals, "outer", keys)
        )
        if "complete" in individuals and "known" in individuals:  # one never detected is complete
            individuals["complete"] = individuals["complete"].isna() | individuals["complete"].eq(
                True
            )
    detections = detections.drop(columns=traits)
    if spec.session_labels == ("1",):
        detections = detections.drop(columns="session")
        individuals = None if individuals is None else individuals.drop(columns="session")
    changes: dict[str, Any] = {"detections": detections, "individuals": individuals}
    return Survey(**arguments_of(spec.survey) | changes)


def _detections(spec: SurveySpec, rows: pd.DataFrame, marks: list[str]) -> pd.DataFrame:
    """Return the rows with labels in place of positions, and without their true animals."""
    table = rows.drop(columns=["t", "j", "k", "animal", "complete"], errors="ignore")
    if isinstance(spec, CallSpec):
        table = table.assign(**spec.as_written(table))
    sessions = [spec.sessions[t] for t in rows["t"]]
    detectors = [one.detectors[j] for one, j in zip(sessions, rows["j"], strict=True)]
    table.insert(0, "session", np.array([one.label for one in sessions], dtype=object))
    table.insert(1, "detector", np.array(detectors, dtype=object))
    table.insert(2, "occasion", rows["k"] + 1)
    for mark in marks:
        table[mark] = pd.Categorical(table[mark], spec.population.marks[mark])
    return table


def _known_individuals(
    spec: SurveySpec, animals: Sequence[SimulatedAnimals], seen: Visibility, marks: list[str]
) -> pd.DataFrame | None:
    """Return a table of the animals known beforehand, with their `marks`, if there are any."""
    rows, levels = [], spec.population.marks
    for t, known in seen.known.items():
        for name, classes in zip(animals[t].names, animals[t].classes, strict=True):
            if name in known:
                row = {"session": spec.sessions[t].label, "individual": name, "known": seen.sampled}
                own = dict(zip(levels, classes, strict=True))
                rows.append(row | {mark: levels[mark][own[mark]] for mark in marks})
    return pd.DataFrame(rows) if rows else None
