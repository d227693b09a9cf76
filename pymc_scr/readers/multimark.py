"""Read multimark's spatial data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_scr._docstrings import shared_arguments
from pymc_scr._support import Array, listing, warn
from pymc_scr.data.files import PathLike
from pymc_scr.data.operation import usage_table
from pymc_scr.data.space import StateSpace
from pymc_scr.data.survey import SURVEY_ARGUMENTS, Survey
from pymc_scr.readers.assemble import detector_table
from pymc_scr.readers.rfiles import RNode, choose

_CODES = {"left": (1, 3), "right": (2, 3), "both": (4,)}
_READ = {"Enc.Mat", "trapCoords", "studyArea", "spatialInputs", "known"}
_READ |= {"trueEnc.Mat", "centers"}  # a simulation's truth is no data


@shared_arguments(SURVEY_ARGUMENTS)
def read_multimark(
    data: PathLike | Mapping[str, Any],
    *,
    name: str | None = None,
    known: Any = None,
    cameras: Any = None,
    units: str | None = None,
    crs: Any = None,
) -> tuple[Survey, StateSpace | None]:
    """Read multimark's spatial data.

    Parameters
    ----------
    data : path or dict
        A mapping with ``Enc.Mat``, ``trapCoords`` and optionally ``studyArea``, or an R file with
        such a list. The last two may be inside ``spatialInputs``. Codes are 1 for left, 2 for
        right, 3 for each apart, and 4 for both at once.
    name : str, optional
        The list to read, if the R file has several.
    known : array_like, optional
        For each history, 1 if its flanks are known to match. By default this is the data's own
        ``known``. Histories that show both flanks are known without it.
    cameras : int or array_like, optional
        The number of cameras at every trap, or at each. By default it is 2 if both flanks were ever
        seen at once, and otherwise 1.

    Returns
    -------
    survey : Survey
        A survey of kind ``"flank"``.
    space : StateSpace or None
        The available cells of ``studyArea``, if the data have one.
    """
    if not isinstance(data, Mapping):
        node = choose(data, name, _has_histories, "a list with Enc.Mat")
        data = {key: one.value for key, one in node.named.items()}
    data = dict(data.get("spatialInputs") or {}) | dict(data)
    known = data.get("known") if known is None else known
    if unread := [key for key, value in data.items() if key not in _READ and value is not None]:
        warn(f"Left out multimark's {listing(map(str, unread))}.")
    if not {"Enc.Mat", "trapCoords"} <= set(data):
        raise ValueError("multimark's data need Enc.Mat and trapCoords.")
    codes, traps = (np.asarray(data[key], float) for key in ("Enc.Mat", "trapCoords"))
    _check_histories(codes, traps)
    complete = np.zeros(len(codes), bool) if known is None else np.asarray(known, bool)
    if complete.shape != (len(codes),):
        raise ValueError(f"known needs a 0 or 1 for each of {len(codes)} histories.")
    parts = []
    for flank, own in _CODES.items():
        animal, j, k = np.nonzero(np.isin(codes, own).reshape(-1, len(traps), traps.shape[1] - 2))
        columns = {"individual": animal + 1, "flank": flank, "detector": j + 1, "occasion": k + 1}
        parts.append(pd.DataFrame(columns))
    left, right = np.isin(codes, (1, 3, 4)).any(axis=1), np.isin(codes, (2, 3, 4)).any(axis=1)
    complete = complete | (left & right)
    individuals = pd.DataFrame({"individual": np.arange(len(codes)) + 1, "complete": complete})
    detectors = detector_table(traps)
    survey = Survey(
        pd.concat(parts, ignore_index=True),
        detectors.assign(cameras=1 + (codes == 4).any() if cameras is None else cameras),
        "flank",
        usage=usage_table(detectors["detector"], traps[:, 2:]),
        individuals=individuals[codes.any(axis=1)],
        units=units,
        crs=crs,
    )
    area = data.get("studyArea")
    return survey, None if area is None else _space(area, survey)


def _check_histories(codes: Array, traps: Array) -> None:
    """Refuse an ``Enc.Mat`` that has other codes than 0 to 4, or does not fit ``trapCoords``."""
    n_traps, n_occasions = len(traps), traps.shape[1] - 2
    if codes.ndim != 2 or codes.shape[1] != n_traps * n_occasions:
        raise ValueError(
            f"Enc.Mat needs {n_traps} traps × {n_occasions} occasions as its columns. trapCoords "
            "must have x, y and a 0 or 1 for each occasion, with no labels and no covariates."
        )
    for column in np.flatnonzero(~np.isin(traps[:, 2:], (0, 1)).all(axis=0))[:1]:
        warn(
            f"Column {column + 3} of trapCoords is taken as the effort of occasion {column + 1}, "
            "though it is not 0 or 1, as multimark wants. Is it a covariate?"
        )
    for row, at in np.argwhere(~np.isin(codes, range(5)))[:1]:
        raise ValueError(f"Enc.Mat row {row + 1} has {codes[row, at]}, and not a code of 0 to 4.")


def _space(area: Any, survey: Survey) -> StateSpace:
    cells = area.to_pandas() if isinstance(area, xr.DataArray) else pd.DataFrame(area)
    if cells.shape[1] < 3:
        raise ValueError("studyArea needs the columns x, y and avail.")
    extra = [one if isinstance(one, str) else f"V{one + 1}" for one in cells.columns[3:]]
    cells = cells.set_axis(["x", "y", "avail", *extra], axis=1).reset_index(drop=True)
    return StateSpace.mask(cells, habitat="avail", survey=survey)


def _has_histories(node: RNode) -> bool:
    return "names" in node.attributes and "Enc.Mat" in list(node.attributes["names"].value)
