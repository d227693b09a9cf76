"""A table of fixes, as a source of data in a model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from pymc_scr.data import storage
from pymc_scr.data.access import stated_buffer
from pymc_scr.data.spelling import natural_order
from pymc_scr.spec.source import SourceSpec


@dataclass(frozen=True, eq=False, kw_only=True)
class FixesSpec(SourceSpec, saved_as="fixes"):
    """The places at which collared animals were located."""

    fixes: pd.DataFrame  # `individual`, `x` and `y`, perhaps `session` and marks, in order of time

    @property
    def process(self) -> str:
        return "telemetry"

    @property
    def session_labels(self) -> tuple[str, ...]:
        return tuple(natural_order(set(self.fixes.get("session", ["1"]))))

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"fixes": self.fixes}

    @cached_property
    def length_scale(self) -> float:
        spaces = (self.population.spaces[t] for t in self.covered)
        return float(np.median([stated_buffer(one) or np.sqrt(one.area) / 5 for one in spaces])) / 4

    @cached_property
    def records(self) -> pd.DataFrame:
        position = dict(zip(self.session_labels, self.covered, strict=True))
        t = self.fixes["session"].map(position) if "session" in self.fixes else 0
        return self.fixes[["individual", "x", "y"]].assign(t=t)

    def to_json(self) -> storage.Json:
        return super().to_json() | {"fixes": storage.frame_to_json(self.fixes)}

    @classmethod
    def from_json(cls, value: storage.Json) -> Self:
        return cls(**value | {"fixes": storage.frame_from_json(value["fixes"])})
