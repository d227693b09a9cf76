"""Surveys and state spaces as plain JSON values, so that a saved fit can carry them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import shapely

from pymc_scr.data.calendar import Calendar
from pymc_scr.data.grid import Grid
from pymc_scr.data.operation import operation_columns
from pymc_scr.data.space import StateSpace
from pymc_scr.data.spelling import label
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import Settled

Json = dict[str, Any]


def _plain(values: Any) -> list[Any]:
    """Keep numbers, truth values and text, and spell anything else, such as a date."""
    items = [None if pd.isna(value) is True else value for value in pd.Series(values).tolist()]
    return [v if v is None or isinstance(v, bool | int | float | str) else label(v) for v in items]


def storable(labels: Iterable[Any]) -> list[Any]:
    """Labels that netCDF can hold: as they are if it can, else as text, else by position."""
    labels = list(labels)
    index = pd.Index(labels, tupleize_cols=False)
    plain = isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufMm" and not index.hasnans
    if plain or all(isinstance(one, str) for one in labels):
        return labels
    text = list(map(str, labels))
    return text if len(set(text)) == len(text) else list(range(len(text)))


def frame_to_json(frame: pd.DataFrame) -> Json:
    levels = frame.select_dtypes("category")
    return {
        "index": _plain(frame.index),
        "columns": {name: _plain(frame[name]) for name in frame},
        "levels": {name: _plain(levels[name].cat.categories) for name in levels},
        "ordered": [name for name in levels if levels[name].cat.ordered],
        "times": list(frame.select_dtypes("datetime")),
    }


def frame_from_json(value: Json) -> pd.DataFrame:
    frame = pd.DataFrame(value["columns"], index=value["index"])
    for name in value.get("times", ()):
        frame[name] = pd.to_datetime(frame[name], format="ISO8601")
    levels, ordered = value["levels"], value.get("ordered", ())
    return frame.astype({c: pd.CategoricalDtype(levels[c], c in ordered) for c in levels})


def survey_to_json(survey: Survey) -> Json:
    tables = {name: frame_to_json(frame) for name, frame in survey._frames.items()}
    options = {name: value for name, value in survey._arguments().items() if name not in tables}
    options["origin"] = options["origin"] and options["origin"].to_json()
    return {"tables": tables, "options": options}


def survey_from_json(value: Json) -> Survey:
    tables = {name: frame_from_json(table) for name, table in value["tables"].items()}
    if "usage" not in tables:  # 0.1.0 took these for covariates, and the fit was made so
        names = {name: f"{name}_covariate" for name in operation_columns(tables["detectors"])}
        tables["detectors"] = tables["detectors"].rename(columns=names)
    options = dict(value["options"])
    crs = options.pop("crs")  # the coordinates are planar already, so pyproj is not needed
    options["origin"] = options.get("origin") and Calendar.from_json(options["origin"])
    settled: Json = {name: Settled(table) for name, table in tables.items()}
    survey = Survey(**settled, **options)
    vars(survey)["crs"] = crs
    return survey


def space_to_json(space: StateSpace) -> Json:
    return {
        "geometry": space.geometry.wkb_hex,
        "grid": {name: np.asarray(value).tolist() for name, value in vars(space._grid).items()},
        "covariates": frame_to_json(space._covariates),
        "units": space.units,
        "crs": space.crs,
        "buffer": space._buffer,
        "buffered": None if space._buffered is None else space._buffered.wkb_hex,
        "spacing_given": space._spacing_given,
    }


def space_from_json(value: Json) -> StateSpace:
    grid: Json = {k: np.array(v) if isinstance(v, list) else v for k, v in value["grid"].items()}
    return StateSpace._from(
        geometry=shapely.from_wkb(value["geometry"]),
        units=value["units"],
        crs=value["crs"],
        _grid=Grid(**grid),
        _covariates=frame_from_json(value["covariates"]),
        _buffer=value["buffer"],
        _buffered=shapely.from_wkb(value.get("buffered")),
        _spacing_given=value["spacing_given"],
    )
