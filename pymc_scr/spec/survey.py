"""A survey by detectors, as a source of data in a model."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pymc_scr._support import Array
from pymc_scr.data import storage
from pymc_scr.data.access import margin_of, records_of, sessions_of, stated_buffer, tables_of
from pymc_scr.data.alleles import OUTCOMES
from pymc_scr.data.evidence import Classifier
from pymc_scr.data.sessions import Session
from pymc_scr.data.spelling import natural_order
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import Settled
from pymc_scr.data.tags import Tag
from pymc_scr.spec.detection import DETECTION, Curve
from pymc_scr.spec.source import SourceSpec

BEHAVIOURS = (None, "local", "global")


@dataclass(frozen=True, eq=False, kw_only=True)
class SurveySpec(SourceSpec, saved_as="survey"):
    """A survey by detectors, with the options of its factory."""

    survey: Survey
    detection: str
    tags: tuple[Tag, ...] = ()
    classifiers: tuple[Classifier, ...] = ()
    # For each mark that may be misread: a typical table of true by seen classes.
    misread: dict[str, list[list[float]]] = field(default_factory=dict)
    amplifications: pd.DataFrame | None = None  # see `Genotypes`
    linked: Sequence[tuple[int, str]] = ()  # records, by position, and the labels that links give
    together: Sequence[Sequence[int]] = ()  # groups of records that links join, with no label
    apart: Sequence[Sequence[int | str]] = ()  # groups of records and labels, all different animals
    presence: bool = False  # all that counts is whether a detector recorded anything on an occasion
    behaviour: str | None = None
    table: str | None = None  # "hazard" or "distance", if the user gives those by pair
    reach: float | None = None  # the distance past which such a pair is left out

    @property
    def process(self) -> str:
        return self.survey.kind

    @property
    def session_labels(self) -> tuple[str, ...]:
        return self.survey.sessions

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return tables_of(self.survey)

    @property
    def columns(self) -> list[Any]:
        return self.survey.coords["detector"]

    @property
    def kind(self) -> str:
        """The kind of its likelihood.

        Presence data use that of counts, as a presence is the first event of a Poisson process.
        """
        return "count" if self.presence else self.survey.kind

    @property
    def whole_histories(self) -> bool:
        """Whether every animal's detections are one fragment."""
        return self.identity == "known"

    @property
    def has_curve(self) -> bool:
        """Whether it has one of our detection functions, with an intercept and a sigma."""
        return self.table != "hazard"

    @property
    def curve(self) -> Curve:
        return DETECTION[self.detection]

    @property
    def probability(self) -> bool:
        """Whether its detection function gives a probability, and not a hazard."""
        return self.detection == self.curve.name

    @property
    def intercept(self) -> str:
        """The name of the detection function's intercept."""
        return "g0" if self.probability else "lam0"

    @cached_property
    def sessions(self) -> dict[int, Session]:
        """The survey's sessions, by their position in the population and under its labels."""
        own = zip(self.covered, sessions_of(self.survey), strict=True)
        labels = self.population.sessions
        return dict(sorted((t, replace(session, label=labels[t])) for t, session in own))

    @cached_property
    def records(self) -> pd.DataFrame:
        """Its detections, with the positions `t`, `j` and `k` of session, detector and occasion."""
        records = records_of(self.survey)
        if self.presence:
            records = records.drop_duplicates(["t", "j", "k"]).assign(count=1, individual=None)
        if self.linked:
            labels = records["individual"].to_numpy(object, copy=True)
            labels[[at for at, _ in self.linked]] = [name for _, name in self.linked]
            records = records.assign(individual=pd.Series(labels, records.index, object))
        return records.assign(t=np.array(self.covered)[records["t"]])

    @cached_property
    def length_scale(self) -> float:
        """A quarter of the buffer.

        The detectors' spacing is no guide, as they may stand in pairs, clusters or lines. An
        outline that is the habitat's may run close by them, so it cannot make the scale very small.
        """
        buffers = []
        for t, session in self.sessions.items():
            space, cells = self.population.spaces[t], self.population.grids[t].xy
            buffer = margin_of(space, session.xy)
            if stated_buffer(space) is None:
                remote = np.quantile(KDTree(session.xy).query(cells)[0], 0.9)
                buffer = max(buffer, remote, np.sqrt(space.area) / 5)
            buffers.append(buffer)
        return float(np.median(buffers)) / 4

    @cached_property
    def coords(self) -> dict[str, list[Any]]:
        own = {f"{mark}_seen": list(levels) for mark, levels in self.population.marks.items()}
        for tag in self.tags:
            values = [str(tag.present), str(tag.absent)]
            own |= {tag.column: values, f"{tag.column}_seen": values}
        if self.amplifications is not None:
            own |= {"quality": natural_order(set(self.amplifications["quality"]))}
            own |= {"zygosity": ["homozygote", "heterozygote"], "outcome": list(OUTCOMES)}
        present = {"present": list(range(len(self.records)))} if self.presence else {}
        pairs: dict[str, Any] = {"pair": range(len(self.pairs[0]))} if self.table else {}
        return self.population.coords | self.survey.coords | own | present | pairs

    @cached_property
    def detector_positions(self) -> dict[int, Array]:
        """Where each session's detectors stand among all the survey's."""
        labels = pd.Index(self.columns)
        return {t: labels.get_indexer(session.detectors) for t, session in self.sessions.items()}

    @cached_property
    def cell_start(self) -> dict[int, int]:
        """By session: where its cells begin, among those of the survey's own state spaces."""
        spaces = {t: self.population.spaces[t] for t in self.covered}
        distinct = list(dict.fromkeys(spaces.values()))
        return {
            t: sum(one.n_cells for one in distinct[: distinct.index(own)])
            for t, own in spaces.items()
        }

    @property
    def pair_shape(self) -> tuple[int, int]:
        """The shape of a user's table of hazards or distances: cells × detectors."""
        spaces = {self.population.spaces[t] for t in self.covered}
        return sum(one.n_cells for one in spaces), self.survey.n_detectors

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The cells and detectors within reach of each other in some session, in order."""
        found, width = [], self.survey.n_detectors
        for t, session in self.sessions.items():
            trees = KDTree(self.population.grids[t].xy), KDTree(session.xy)
            near = trees[0].sparse_distance_matrix(
                trees[1], self.reach or np.inf, output_type="ndarray"
            )
            found.append(
                (self.cell_start[t] + near["i"]) * width + self.detector_positions[t][near["j"]]
            )
        return np.divmod(np.unique(np.concatenate(found)), width)

    def remoteness(self, t: int, xy: Array) -> Array:
        if t not in self.sessions:
            return super().remoteness(t, xy)
        return KDTree(self.sessions[t].xy).query(xy)[0]

    def occurring(self) -> list[dict[str, Any]]:
        used = ((t, np.nonzero(self.sessions[t].effort)) for t in self.covered)
        return [
            {"session": at, "detector": self.detector_positions[t][j], "occasion": k}
            for at, (t, (j, k)) in enumerate(used)
        ]

    def positions(self, name: str, t: int, classes: Array | None = None, **at: Any) -> Array:
        """`at` may hold positions among the session's own detectors and occasions."""
        if "detector" in at:
            at["detector"] = self.detector_positions[t][at["detector"]]
        return super().positions(name, t, classes, **at)

    def to_json(self) -> storage.Json:
        tags = [
            {name: getattr(tag, name) for name in ("column", "present", "absent")}
            | {"wearers": storage.frame_to_json(tag.wearers)}
            for tag in self.tags
        ]
        table = self.amplifications
        return super().to_json() | {
            "survey": storage.survey_to_json(self.survey),
            "tags": tags,
            "classifiers": list(map(vars, self.classifiers)),
            "amplifications": None if table is None else storage.frame_to_json(table),
        }

    @classmethod
    def from_json(cls, value: storage.Json) -> Self:
        tags = (
            tag | {"wearers": Settled(storage.frame_from_json(tag["wearers"]))}
            for tag in value["tags"]
        )
        table = value.get("amplifications")
        converted = {
            "survey": storage.survey_from_json(value["survey"]),
            "tags": tuple(Tag(**tag) for tag in tags),
            "classifiers": tuple(Classifier(**one) for one in value.get("classifiers", ())),
            "amplifications": table and storage.frame_from_json(table),
        }
        return super().from_json(value | converted)
