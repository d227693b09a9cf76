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
from pymc_scr.simulate.herds import Herd
from pymc_scr.structure.survey import SurveySpec


@dataclass(frozen=True)
class Visibility:
    """How much of the truth is seen."""

    marks: Mapping[str, float] = field(default_factory=dict)  # each mark's or tag's chance
    labels: float = 0.0  # the chance that a detection is identified, where nothing else says
    known: Mapping[int, Sequence[str]] = field(default_factory=dict)  # by session, picked before


def run(
    spec: SurveySpec,
    values: Array,
    herds: Sequence[Herd],
    visibility: Visibility,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Draw detections as they would be seen, with positions `g`, `j`, `k` and the true `animal`."""
    process, frames = process_of(spec), []
    for g, session in spec.sessions.items():
        names, known = herds[g].names, np.isin(herds[g].names, list(visibility.known.get(g, ())))
        rows = process.draw(values, g, herds[g].animals, rng).assign(g=g)
        rows = rows.sort_values(["k", "j"] if "cue" not in rows else ["cue", "j"], kind="stable")
        rows["individual"] = _labels(rows, names, known, visibility, rng)
        _add_marks(spec, rows, session.label, herds[g], visibility, rng)
        for tag in spec.tags:  # an animal is told by its tag, so that must be in view
            rows["individual"] = rows["individual"].where(rows[tag.column].notna(), None)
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
    rows: pd.DataFrame,
    session: str,
    herd: Herd,
    visibility: Visibility,
    rng: np.random.Generator,
) -> None:
    animal = rows["animal"].to_numpy()
    truths = {
        mark: np.array(levels, dtype=object)[herd.animals.classes[animal, at]]
        for at, (mark, levels) in enumerate(spec.population.marks.items())
    }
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
    detections.insert(0, "occasion", records["k"] + 1)
    labels = [sessions[g].detectors[j] for g, j in zip(records["g"], records["j"], strict=True)]
    detections.insert(0, "detector", np.array(labels, dtype=object))
    detections.insert(
        0, "session", np.array([sessions[g].label for g in records["g"]], dtype=object)
    )
    for mark, levels in spec.population.marks.items():
        detections[mark] = pd.Categorical(detections[mark], levels)
    individuals = None
    if "complete" in records:
        individuals = detections.assign(complete=records["complete"])[
            ["session", "individual", "complete"]
        ]
        individuals = individuals.drop_duplicates()
    elif any(visibility.known.values()):
        individuals = pd.DataFrame(
            {"session": sessions[g].label, "individual": name, "known": True}
            | {
                mark: levels[level]
                for (mark, levels), level in zip(
                    spec.population.marks.items(), classes, strict=True
                )
            }
            for g, known in visibility.known.items()
            for name, classes in zip(herds[g].names, herds[g].animals.classes, strict=True)
            if name in known
        )
    if spec.session_labels == ("1",):
        detections = detections.drop(columns="session")
        individuals = None if individuals is None else individuals.drop(columns="session")
    tables: dict[str, Any] = {"detections": detections, "individuals": individuals}
    return Survey(**arguments_of(spec.survey) | tables)
