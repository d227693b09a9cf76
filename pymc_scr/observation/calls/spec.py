"""An acoustic survey, as a part of a model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pymc_scr._support import Array, listing
from pymc_scr.data.table import Table
from pymc_scr.spec.survey import SurveySpec

MEASURES = ("toa", "bearing", "signal", "distance")


@dataclass(frozen=True, eq=False, kw_only=True)
class CallSpec(SurveySpec, saved_as="calls"):
    using: tuple[str, ...] = ("toa",)
    sound_speed: float = 1.0  # in coordinate units a second
    radians: bool = False  # the unit of the bearings
    threshold: float = 0.0  # of the signal
    spherical: bool = False  # its attenuation
    metre: float = 1.0  # in coordinate units
    min_microphones: int = 1
    scaled: bool = False  # single cues give the density of animals, through a cue rate

    @property
    def has_curve(self) -> bool:
        return super().has_curve and "signal" not in self.using

    @cached_property
    def records(self) -> pd.DataFrame:
        """The detections of the cues kept. Measures are NaN where missing or not used.

        A bearing is in radians, and a signal is over the threshold.
        """
        records = super().records
        table = Table(self.tables["detections"].loc[records.index], "detections", MEASURES)
        records = records.assign(**{name: self._measure(table, name) for name in MEASURES})
        cues = records.groupby(["t", "cue"])
        records["individual"] = cues["individual"].transform("first")
        return records[cues["j"].transform("size") >= self.min_microphones]

    def as_written(self, records: pd.DataFrame) -> dict[str, pd.Series]:
        """Bearings and signals, back in the units of the detections."""
        ways = {"bearing": (1 if self.radians else 180 / np.pi, 0), "signal": (1, self.threshold)}
        return {name: records[name] * a + b for name, (a, b) in ways.items() if name in self.using}

    def _measure(self, table: Table, name: str) -> Array:
        if name not in self.using or (name not in table and (name == "toa" or not len(table))):
            return np.full(len(table), np.nan)
        if name not in table:
            raise ValueError(
                f"using needs a column {name!r}, but the detections have {listing(table.frame)}."
            )
        values = table.numbers(name, missing_ok=True)
        if name == "bearing":
            top, unit = (
                (2 * np.pi, "0 to 2π radians") if self.radians else (360, "0 to 360 degrees")
            )
            table.refuse(
                (values < 0) | (values > top + 1e-6),
                lambda row: f"bearing is {row[name]}, and not from {unit}",
            )
            return values * 2 * np.pi / top
        if name == "signal":
            table.refuse(
                values < self.threshold,
                lambda row: (
                    f"signal is {row[name]}, which is under the threshold of {self.threshold:g}"
                ),
            )
            return values - self.threshold
        if name == "distance":
            table.refuse(values <= 0, lambda row: f"distance must be above zero, not {row[name]}")
        return values
