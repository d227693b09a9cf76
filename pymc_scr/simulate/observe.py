"""What a field team would have written down: true detections, with identities lost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.data.access import arguments_of
from pymc_scr.data.survey import Survey
from pymc_scr.processes import process_of
from pymc_scr.processes.calls.spec import CallSpec
from pymc_scr.processes.detectors.readings import table_of
from pymc_scr.simulate.herds import Herd
from pymc_scr.structure.survey import SurveySpec


@dataclass(frozen=True)
class Visibility:
    """How much of the truth is seen."""

    marks: Mapping[str, float] = field(default_factory=dict)  # each mark's or tag's chance
    labels: float = 0.0  # the chance that a detection is identified, where nothing else says
    known: Mapping[int, Sequence[str]] = field(default_factory=dict)  # by session, picked before


def written_marks(spec: SurveySpec) -> list[str]:
    return [mark for mark in spec.population.marks if mark not in spec.population.hidden]


def draw_levels(chances: Array, rng: np.random.Generator) -> Array:
    """One level for each row of chances."""
    sums = chances.cumsum(axis=1)
    return (sums < rng.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1)


def run(
    spec: SurveySpec,
    values: Array,
    herds: Sequence[Herd],
    visibility: Visibility,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Draw detections as they would be seen, with positions `g`, `j`, `k` and the true `animal`."""
    process, frames, told = process_of(spec), [], "latent_id" in spec.factory
    for g, session in spec.sessions.items():
        names, known = herds[g].names, np.isin(herds[g].names, list(visibility.known.get(g, ())))
        rows = process.draw(values, g, herds[g].animals, rng).assign(g=g)
        rows = rows.sort_values(["k", "j"] if "cue" not in rows else ["cue", "j"], kind="stable")
        rows["individual"] = _labels(
            rows, names, known & (told or "flank" in rows), visibility, rng
        )
        _add_marks(spec, values, rows, session.label, herds[g], visibility, rng)
        for tag in spec.tags * told:  # an animal is told by its tag, so that must be in view
            rows["individual"] = rows["individual"].where(rows[tag.column] == tag.present, None)
        frames.append(rows)
    return pd.concat(frames, ignore_index=True)


def _labels(
    rows: pd.DataFrame,
    names: Array,
    known: Array,
    visibility: Visibility,
    rng: np.random.Generator,
) -> Array:
    animal = rows["animal"].to_numpy()
    if "flank" in rows:
        complete = np.isin(animal, animal[rows["flank"] == "both"]) | known[animal]
        rows["complete"] = complete
        sides = rows["flank"].str[0].str.upper().to_numpy(object)
        numbers = {side: rng.permutation(len(names)) + 1 for side in "LRB"}  # they reveal nothing
        partial = [f"{side}{numbers[side][at]}" for side, at in zip(sides, animal, strict=True)]
        return np.where(complete, names[animal], np.array(partial, dtype=object))
    if "identified" in rows:
        identified = rows.pop("identified").to_numpy()
    else:
        identified = (rng.random(len(rows)) < visibility.labels) & (known[animal] | ~known.any())
    return np.where(identified, names[animal], np.array(None))


def _add_marks(
    spec: SurveySpec,
    values: Array,
    rows: pd.DataFrame,
    session: str,
    herd: Herd,
    visibility: Visibility,
    rng: np.random.Generator,
) -> None:
    animal = rows["animal"].to_numpy()
    marks, truths = spec.population.marks, {}
    for mark in (mark for mark in written_marks(spec) if mark not in herd.traits):
        level = herd.animals.classes[animal, list(marks).index(mark)]
        if table_of(mark) in spec.dims:
            table = values[spec.slices[table_of(mark)]].reshape(spec.shape(table_of(mark)))
            level = draw_levels(table[level], rng)
        truths[mark] = np.array(marks[mark], dtype=object)[level]
    for trait, own in herd.traits.items():
        measured = rng.random(len(own)) < visibility.marks.get(trait, 1.0)
        rows[trait] = np.where(measured, own, np.nan)[animal]
    for tag in spec.tags:
        wearing = {k: set(tag.animals(session, k + 1)) for k in rows["k"].unique()}
        worn = [name in wearing[k] for name, k in zip(herd.names[animal], rows["k"], strict=True)]
        truths[tag.column] = np.array([tag.absent, tag.present], dtype=object)[np.array(worn, int)]
    for column, truth in truths.items():
        seen = rng.random(len(rows)) < visibility.marks.get(column, 1.0)
        rows[column] = np.where(seen, truth, np.array(None))


def to_survey(
    spec: SurveySpec, herds: Sequence[Herd], records: pd.DataFrame, visibility: Visibility
) -> Survey:
    """Write what `run` gave down as a survey of the same design."""
    sessions = spec.sessions
    detections = records.drop(columns=["g", "j", "k", "animal", "complete"], errors="ignore")
    if isinstance(spec, CallSpec):
        detections = detections.assign(**spec.as_written(detections))
    detections.insert(0, "occasion", records["k"] + 1)
    labels = [sessions[g].detectors[j] for g, j in zip(records["g"], records["j"], strict=True)]
    detections.insert(0, "detector", np.array(labels, dtype=object))
    detections.insert(
        0, "session", np.array([sessions[g].label for g in records["g"]], dtype=object)
    )
    traits = list(herds[0].traits)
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
            {"session": sessions[g].label, "individual": name, "known": True}
            | {
                mark: marks[mark][level]
                for mark, level in zip(spec.population.marks, classes, strict=True)
                if mark in marks
            }
            for g, names in visibility.known.items()
            for name, classes in zip(herds[g].names, herds[g].animals.classes, strict=True)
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
