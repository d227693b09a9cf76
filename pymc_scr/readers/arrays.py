"""Read capture arrays, as NIMBLE scripts and textbooks have them."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_scr._support import Array, check_whole, listing, warn
from pymc_scr.data.operation import usage_table
from pymc_scr.data.options import ReadOptions
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import Table
from pymc_scr.data.tidy import COLUMNS

DIMS = ("session", "individual", "detector", "occasion")
_log = logging.getLogger("pymc.scr")


def read_array(
    captures: Any,
    detectors: Any,
    kind: str,
    *,
    dims: Sequence[str] | None = None,
    effort: Any = None,
    **options: Any,
) -> Survey:
    """Read a NumPy or xarray array of counts.

    Parameters
    ----------
    captures : array_like or xarray.DataArray
        The counts. Rows of zeros (augmentation) are no animals. A negative count is a death, as in
        secr. A detector and occasion that is missing for every animal had no effort.
    detectors : DataFrame, path or array_like
        A table with ``x``, ``y`` and optionally ``detector`` and covariates, or an array of x and y
        with a row for each detector.
    kind : {"count", "proximity", "multi"}
        Whether a detector counts an animal's visits on an occasion, records only that it came, or
        is a trap that holds it.
    dims : list of str, optional
        The axes, from ``"individual"``, ``"detector"``, ``"occasion"`` and ``"session"``. Without
        ``"individual"`` the counts are unidentified. An xarray's own dims and labels serve. The
        default for three axes is individual, detector, occasion.
    effort : array_like, optional
        The effort of each detector (rows) on each occasion (columns), by default 1.
    **options
        Keywords that are passed on to `Survey`, such as ``units="m"``, or `n_occasions` for an
        array of totals.

    Returns
    -------
    Survey
        A survey with a detection for each count that is not zero.
    """
    if isinstance(detectors, np.ndarray | list | xr.DataArray):
        detectors = _places(np.asarray(detectors, dtype=float))
    reading = ReadOptions(*map(options.get, ("columns", "encoding", "decimal")))
    table = Table(detectors, "detectors", COLUMNS["detectors"], reading)
    array = _labelled(captures, dims, len(table))
    if "detector" not in table:
        _check_detectors(array, len(table))
        detectors = table.frame.assign(detector=_labels(array, "detector"))
        given = (options.get("columns") or {}).items()  # less those that are renamed already
        options["columns"] = {k: v for k, v in given if k not in detectors}
    elif "detector" not in array.coords:
        labels = pd.unique(table.labels("detector"))
        _check_detectors(array, len(labels))
        array = array.assign_coords(detector=labels)
    options |= _usage(array, effort, options)
    rows = _detections(array)
    if "individual" in rows and (empty := array.sizes["individual"] - rows["individual"].nunique()):
        _log.info(f"{empty} rows of the array have no capture, and are no animals.")
    if "occasion" in rows:
        options.setdefault("n_occasions", array.sizes["occasion"])
    elif kind == "proximity" and options.get("n_occasions", 1) != 1 and "usage" not in options:
        rows = _spread_totals(rows, check_whole("n_occasions", options["n_occasions"]))
    occasions = options.get("n_occasions", 1)
    if "session" in array.dims and not isinstance(occasions, Mapping):  # keeps an empty session
        options["n_occasions"] = dict.fromkeys(_labels(array, "session"), occasions)
    return Survey(rows, detectors, kind, **options)


def _places(xy: Array) -> pd.DataFrame:
    if xy.ndim != 2 or xy.shape[1] != 2:
        raise ValueError(f"detectors must have one row of x and y for each, not shape {xy.shape}.")
    return pd.DataFrame(xy, columns=["x", "y"])


def _check_detectors(array: xr.DataArray, n: int) -> None:
    if n != array.sizes["detector"]:
        raise ValueError(f"captures has {array.sizes['detector']} detectors, but there are {n}.")


def _detections(array: xr.DataArray) -> pd.DataFrame:
    """A row for each count that is not zero, with its label on each axis."""
    values = np.nan_to_num(array.to_numpy().astype(float), nan=0.0, posinf=np.inf, neginf=-np.inf)
    at = np.nonzero(values)
    labels = {dim: _labels(array, dim)[i] for dim, i in zip(map(str, array.dims), at, strict=True)}
    rows = pd.DataFrame(labels).assign(count=np.abs(values[at]))
    return rows.assign(died=values[at] < 0) if (values < 0).any() else rows


def _labelled(captures: Any, dims: Sequence[str] | None, n_detectors: int) -> xr.DataArray:
    """Return the captures with named axes, in the order of `DIMS`."""
    if isinstance(captures, xr.DataArray):
        array = captures
    else:
        array = xr.DataArray(np.ma.filled(np.ma.asarray(captures, dtype=float), np.nan))
        if dims is None and array.ndim == 3 and array.shape[1] == n_detectors != array.shape[2]:
            dims = DIMS[1:]
    if dims is not None and len(dims) == array.ndim == len(set(dims)):
        names = {} if set(dims) == set(array.dims) else dict(zip(array.dims, dims, strict=True))
        array = array.rename(names)
    if "detector" not in array.dims or not set(array.dims) <= set(DIMS):
        raise ValueError(
            f"Which axis of shape {array.shape} is which? Name each once with dims=, from "
            f"{listing(DIMS)}."
        )
    return array.transpose(*(dim for dim in DIMS if dim in array.dims))


def _labels(array: xr.DataArray, dim: str) -> Array:
    """The labels along an axis: the array's own, or numbers from 1. Occasions are numbered."""
    if dim == "occasion" or dim not in array.coords:
        return np.arange(array.sizes[dim]) + 1
    if not array.indexes[dim].is_unique:
        raise ValueError(f"The array's labels for {dim} repeat.")
    return array[dim].to_numpy()


def _usage(array: xr.DataArray, effort: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return `Survey`'s argument ``usage``, if `effort` or missing counts call for one."""
    missing = array.isnull()
    others = [dim for dim in ("session", "individual") if dim in array.dims]
    off = missing.all(others)
    stray = missing & ~off if "occasion" in array.dims else missing
    if stray.any():
        where = dict(zip(array.dims, np.argwhere(stray.to_numpy())[0].tolist(), strict=True))
        raise ValueError(
            f"captures is missing at position {where}. Only a whole detector and occasion may be."
        )
    if effort is None and not missing.any():
        return {}
    if options.get("usage") is not None:
        if effort is not None:
            raise ValueError("Give effort= or usage=, not both.")
        return {}
    if isinstance(effort, xr.DataArray) and set(effort.dims) == {"detector", "occasion"}:
        if "detector" in effort.coords and "detector" in array.coords:
            effort = effort.reindex(detector=array["detector"])
        effort = effort.transpose("detector", "occasion")
    matrix = np.ones(off.shape) if effort is None else np.asarray(effort, dtype=float)
    if matrix.ndim != 2 or matrix.shape[: off.ndim] != off.shape:
        raise ValueError(f"effort must be detector × occasion, but its shape is {matrix.shape}.")
    if missing.any():
        matrix = matrix * ~off.to_numpy()
    return {"usage": usage_table(_labels(array, "detector"), matrix)}


def _spread_totals(rows: pd.DataFrame, n_occasions: int) -> pd.DataFrame:
    """Put binomial totals on the first occasions, which has the same likelihood."""
    if ((rows["count"] > n_occasions) | (rows["count"] % 1 != 0)).any():
        raise ValueError(
            f"A binary detector's total must be a whole number up to n_occasions={n_occasions}."
        )
    warn(
        "The array has totals only, so the captures were put on the first occasions. That is exact "
        "unless the model, or a check of it, has effects of occasion or behaviour."
    )
    rows = rows.loc[rows.index.repeat(rows["count"].astype(int))].drop(columns="count")
    return rows.assign(occasion=rows.groupby(level=0).cumcount() + 1).reset_index(drop=True)
