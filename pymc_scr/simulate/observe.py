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
from pymc_scr.observation.detectors.readings import table_of
from pymc_scr.simulate.animals import NamedAnimals
from pymc_scr.spec.survey import SurveySpec


@dataclass(frozen=True)
class Visibility:
    """How much of the truth is seen."""

    marks: Mapping[str, float] = field(default_factory=dict)  # each mark's or tag's chance
    labels: float = 0.0  # the chance that a detection is identified, where nothing else says
    known: Mapping[int, Sequence[str]] = field(default_factory=dict)  # by session, picked before
    sampled: bool = True  # whether those are a random sample, and so are listed as known
    whole: Collection[tuple[int, int]] = ()  # others, by position, whose flanks are both on file


def written_marks(spec: SurveySpec) -> list[str]:
    return [mark for mark in spec.population.marks if mark not in spec.population.hidden]


def draw_levels(chances: Array, rng: np.random.Generator) -> Array:
    """One level for each row of chances."""
    sums = chances.cumsum(axis=1)
    return (sums < rng.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1)


def run(
    spec: SurveySpec,
    values: Array,
    by_session: Sequence[NamedAnimals],
    visibility: Visibility,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Draw detections as they would be seen, with positions `t`, `j`, `k` and the true `animal`."""
    process, frames, told = process_of(spec), [], spec.identity == "partial"
    for t, session in spec.sessions.items():
        names, known = (
            by_session[t].names,
            np.isin(by_session[t].names, list(visibility.known.get(t, ()))),
        )
        rows = process.draw(values, t, by_session[t].animals, rng).assign(t=t)
        rows = rows.sort_values(["k", "j"] if "cue" not in rows else ["cue", "j"], kind="stable")
        if "flank" in rows:
            known[[at for own, at in visibility.whole if own == t]] = True
            prefix = f"{session.label}-" if spec.population.batch else ""
            rows["individual"] = _flank_labels(rows, names, known, prefix, rng)
        else:
            # Without a tag to show who can be named, it is the known animals if there are any.
            anyone = not told or bool(spec.tags) or not known.any()
            rows["individual"] = _labels(rows, names, known | anyone, visibility.labels, rng)
        _add_marks(spec, values, rows, session.label, by_session[t], visibility, rng)
        for tag in spec.tags * told:  # an animal is told by its tag, so that must be in view
            rows["individual"] = rows["individual"].where(rows[tag.column] == tag.present, None)
        frames.append(rows)
    return pd.concat(frames, ignore_index=True)


def _flank_labels(
    rows: pd.DataFrame, names: Array, known: Array, prefix: str, rng: np.random.Generator
) -> Array:
    animal = rows["animal"].to_numpy()
    rows["complete"] = complete = np.isin(animal, animal[rows["flank"] == "both"]) | known[animal]
    sides = rows["flank"].str[0].str.upper().to_numpy(object)
    numbers = {side: rng.permutation(len(names)) + 1 for side in "LRB"}  # they reveal nothing
    partial = [f"{prefix}{side}{numbers[side][at]}" for side, at in zip(sides, animal, strict=True)]
    return np.where(complete, names[animal], np.array(partial, dtype=object))


def _labels(
    rows: pd.DataFrame, names: Array, nameable: Array, chance: float, rng: np.random.Generator
) -> Array:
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
    named: NamedAnimals,
    visibility: Visibility,
    rng: np.random.Generator,
) -> None:
    animal = rows["animal"].to_numpy()
    marks, readings = spec.population.marks, {}

    def read(column: str, labels: Sequence[Any], level: Array) -> None:
        if (name := table_of(column)) in spec.dims:
            level = draw_levels(values[spec.slices[name]].reshape(len(labels), -1)[level], rng)
            if "cue" in rows:  # which is read once, however many microphones hear it
                level = (
                    pd.Series(level).groupby(rows["cue"].to_numpy()).transform("first").to_numpy()
                )
        readings[column] = np.array(labels, dtype=object)[level]

    for mark in (mark for mark in written_marks(spec) if mark not in named.traits):
        read(mark, marks[mark], named.animals.classes[animal, list(marks).index(mark)])
    for trait, own in named.traits.items():
        measured = rng.random(len(own)) < visibility.marks.get(trait, 1.0)
        rows[trait] = np.where(measured, own, np.nan)[animal]
    for tag in spec.tags:
        wearing = {k: set(tag.animals(session, k + 1)) for k in rows["k"].unique()}
        worn = [name in wearing[k] for name, k in zip(named.names[animal], rows["k"], strict=True)]
        read(tag.column, [tag.present, tag.absent], 1 - np.array(worn, int))
    for column, reading in readings.items():
        seen = rng.random(len(rows)) < visibility.marks.get(column, 1.0)
        rows[column] = np.where(seen, reading, np.array(None))


def to_survey(
    spec: SurveySpec,
    by_session: Sequence[NamedAnimals],
    records: pd.DataFrame,
    visibility: Visibility,
) -> Survey:
    """Write what `run` gave down as a survey of the same design."""
    sessions = spec.sessions
    detections = records.drop(columns=["t", "j", "k", "animal", "complete"], errors="ignore")
    if isinstance(spec, CallSpec):
        detections = detections.assign(**spec.as_written(detections))
    detections.insert(0, "occasion", records["k"] + 1)
    labels = [sessions[t].detectors[j] for t, j in zip(records["t"], records["j"], strict=True)]
    detections.insert(0, "detector", np.array(labels, dtype=object))
    detections.insert(
        0, "session", np.array([sessions[t].label for t in records["t"]], dtype=object)
    )
    traits = list(by_session[0].traits)
    marks = {
        mark: spec.population.marks[mark] for mark in written_marks(spec) if mark not in traits
    }
    for mark, levels in marks.items():
        detections[mark] = pd.Categorical(detections[mark], levels)
    keys, tables = ["session", "individual"], []
    if own := ["complete"] * ("complete" in records) + [
        trait for trait in traits if records[trait].notna().any()
    ]:
        tables.append(
            detections[keys].join(records[own]).dropna(subset="individual").drop_duplicates(keys)
        )
    if any(visibility.known.values()):
        known = (
            {"session": sessions[t].label, "individual": name, "known": visibility.sampled}
            | {
                mark: marks[mark][level]
                for mark, level in zip(spec.population.marks, classes, strict=True)
                if mark in marks
            }
            for t, names in visibility.known.items()
            for name, classes in zip(
                by_session[t].names, by_session[t].animals.classes, strict=True
            )
            if name in names
        )
        tables.append(pd.DataFrame(known))
    individuals = (
        tables[0].merge(tables[1], "outer", keys) if len(tables) > 1 else next(iter(tables), None)
    )
    detections = detections.drop(columns=traits)
    if individuals is not None and "complete" in individuals and "known" in individuals:
        individuals["complete"] = individuals["complete"].isna() | individuals["complete"].eq(True)
    if spec.session_labels == ("1",):
        detections = detections.drop(columns="session")
        individuals = None if individuals is None else individuals.drop(columns="session")
    changes: dict[str, Any] = {"detections": detections, "individuals": individuals}
    return Survey(**arguments_of(spec.survey) | changes)
