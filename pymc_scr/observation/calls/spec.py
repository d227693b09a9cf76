"""An acoustic survey, as a source of data in a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from pymc_scr._support import Array, check_choice, check_whole, listing, warn_unused
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import Table
from pymc_scr.data.units import METRES, speed_in_units
from pymc_scr.spec.survey import SurveySpec

MEASURES = ("toa", "bearing", "signal", "distance")


@dataclass(frozen=True, eq=False, kw_only=True)
class CallSpec(SurveySpec, saved_as="calls"):
    """A survey by microphones, with the measures that the model uses and their units."""

    measures_distance: ClassVar[bool] = True
    using: tuple[str, ...] = ("toa",)
    sound_speed: float = 1.0  # in coordinate units a second
    radians: bool = False  # the unit of the bearings
    threshold: float = 0.0  # of the signal
    spherical: bool = False  # its attenuation
    metre: float = 1.0  # in coordinate units
    min_microphones: int = 1
    scaled: bool = False  # single cues give the density of animals, through a cue rate

    @property
    def event_dim(self) -> str:
        return "cue"

    @property
    def has_curve(self) -> bool:
        return super().has_curve and "signal" not in self.using

    @property
    def timed(self) -> bool:
        """Whether it uses arrival times."""
        usable = "toa" in self.using and "toa" in self.tables["detections"]
        return usable and bool(self.records.empty or self.records["toa"].notna().any())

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
        """Check one measure's column, and return it in the units of `records`."""
        if name not in self.using or (name not in table and (name == "toa" or not len(table))):
            return np.full(len(table), np.nan)
        if name not in table:
            raise ValueError(
                f"using needs a column {name!r}, but the detections have {listing(table.frame)}."
            )
        values = table.numbers(name, missing_ok=True)
        if name == "bearing":
            top, unit = (2 * np.pi, "2π radians") if self.radians else (360, "360 degrees")
            outside = (values < 0) | (values > top + 1e-6)
            table.refuse(outside, lambda row: f"bearing is {row[name]}, and not from 0 to {unit}")
            return values * 2 * np.pi / top
        if name == "signal":
            under = f"which is under the threshold of {self.threshold:g}"
            table.refuse(values < self.threshold, lambda row: f"signal is {row[name]}, {under}")
            return values - self.threshold
        if name == "distance":
            table.refuse(values <= 0, lambda row: f"distance must be above zero, not {row[name]}")
        return values


def call_fields(
    survey: Survey,
    using: Sequence[str],
    sound_speed: float,
    threshold: float | None,
    attenuation: str,
    least: int,
) -> dict[str, Any]:
    """Check what a model and a simulator share, and return it as fields of a `CallSpec`."""
    for measure in using:
        check_choice("using", measure, MEASURES)
    check_choice("attenuation", attenuation, ("linear", "spherical"))
    if ("signal" in using) != (threshold is not None) or not np.isfinite(threshold or 0):
        raise ValueError(
            "A signal needs the threshold= over which it was heard, and only a signal."
        )
    warn_unused("a signal's strength", attenuation=attenuation != "linear" and threshold is None)
    units = getattr(survey, "units", None)
    return {
        "using": tuple(using),
        "sound_speed": speed_in_units(sound_speed, units),
        "threshold": float(threshold or 0),
        "spherical": attenuation == "spherical",
        "metre": 1 / METRES[units] if units else 1.0,
        "min_microphones": check_whole("min_microphones", least),
    }
