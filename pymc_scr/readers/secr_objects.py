"""Read secr's objects from R's own files."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import listing, warn
from pymc_scr.data.files import PathLike
from pymc_scr.data.operation import usage_table
from pymc_scr.data.space import StateSpace
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import as_covariates
from pymc_scr.readers.assemble import stack_sessions
from pymc_scr.readers.rfiles import RNode, choose
from pymc_scr.readers.secr_traps import TAKEN

_KINDS = {"single": "multi", "multi": "multi", "proximity": "proximity", "count": "count"}


def read_secr_object(
    path: PathLike,
    name: str | None = None,
    *,
    kind: str | None = None,
    units: str | None = "m",
    crs: Any = None,
) -> Any:
    """Read a ``capthist`` as a `Survey`, or a ``mask`` as a `StateSpace`, from .RData or .rds.

    Sessions, usage, deaths and covariates come along; a mask of several sessions gives a mapping.
    `name` picks among a file's objects, and `kind` takes the place of the stored detector type.
    """
    node = choose(path, name, lambda one: _class_of(one) is not None, "a capthist or a mask")
    several = "list" in node.classes or not node.classes
    if _class_of(node) == "capthist":
        own = node.attributes.get("session")
        sessions = node.named if several else {str(own.value[0]) if own else "1": node}
        return capthist_survey(sessions, kind, units, crs)
    spaces = {
        session: StateSpace.mask(mask_table(one), spacing=_spacing(one), habitat=False)
        for session, one in (node.named if several else {"": node}).items()
    }
    return spaces if several else spaces[""]


def _class_of(node: RNode) -> str | None:
    if not node.classes and node.node.info.type.name == "VEC" and node.elements:
        node = node.elements[0]
    return next((name for name in ("capthist", "mask") if name in node.classes), None)


def _spacing(mask: RNode) -> float | None:
    return float(mask.attributes["spacing"].value[0]) if "spacing" in mask.attributes else None


def _covariates(node: RNode, n_rows: int) -> pd.DataFrame:
    own = node.attributes.get("covariates")
    if own is None or not own.node.value or not n_rows:
        return pd.DataFrame(index=range(n_rows))
    return as_covariates(pd.DataFrame(own.value).rename(columns=str).reset_index(drop=True), TAKEN)


def points_of(node: RNode) -> pd.DataFrame:
    return pd.DataFrame({axis: node.named[axis].value for axis in "xy"})


def mask_table(node: RNode) -> pd.DataFrame:
    xy = points_of(node)
    return xy.join(_covariates(node, len(xy)))


def trap_tables(node: RNode, n_occasions: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the detectors and their usage."""
    labels = np.asarray(node.value.index.map(str), object)
    stored = node.attributes.get("usage")
    effort = (
        np.ones((len(labels), n_occasions)) if stored is None else np.asarray(stored.value, float)
    )
    return mask_table(node).assign(detector=labels), usage_table(labels, effort)


def capthist_survey(
    sessions: Mapping[str, RNode], kind: str | None, units: str | None = "m", crs: Any = None
) -> Survey:
    """Read capture histories: animal × occasion × detector, with a death as a negative count."""
    rows, detectors, usage, listed, counts, types = {}, {}, {}, {}, {}, set()
    for session, node in sessions.items():
        attributes = node.attributes
        if "traps" not in attributes:
            raise ValueError(f"Session {session!r} has no traps, and so is not spatial.")
        types |= set(map(str, attributes["traps"].attributes["detector"].value))
        if odd := types - _KINDS.keys():
            raise ValueError(
                f"secr's detector type {listing(odd)} cannot be read, only {listing(_KINDS)}."
            )
        if unread := [key for key in ("Tu", "Tm", "Tn", "nontarget") if key in attributes]:
            warn(f"Left out the sightings {listing(unread)}. read_secr takes Tu and Tm as tables.")
        shape = attributes["dim"].value
        captures, counts[session] = np.reshape(node.node.value, shape, order="F"), int(shape[1])
        detectors[session], usage[session] = trap_tables(attributes["traps"], counts[session])
        names = attributes["dimnames"].elements[0].value if "dimnames" in attributes else None
        names = np.arange(shape[0]) + 1 if names is None else np.asarray(names, object)
        animal, k, *trap = at = np.nonzero(captures)
        found = captures[at].astype(int)  # in the old form of two axes, the trap's number
        j, count = (trap[0], np.abs(found)) if trap else (np.abs(found) - 1, 1)
        places = detectors[session]["detector"].to_numpy()[j]
        rows[session] = pd.DataFrame(
            {
                "individual": names[animal],
                "detector": places,
                "occasion": k + 1,
                "count": count,
                "died": found < 0,
            }
        )
        listed[session] = _covariates(node, len(names)).assign(individual=names)
    if kind is None and len({_KINDS[one] for one in types}) > 1:
        raise ValueError(
            f"The detectors are of several types, {listing(types)}. Choose one with kind=."
        )
    detections, individuals = stack_sessions(rows), stack_sessions(listed)
    unused = ["died"] * (not detections["died"].any()) + ["count"] * bool(
        (detections["count"] == 1).all()
    )
    first, *others = detectors.values()
    varies = any("usage" in node.attributes["traps"].attributes for node in sessions.values())
    return Survey(
        detections.drop(columns=unused),
        first if all(map(first.equals, others)) else stack_sessions(detectors),
        kind or _KINDS[types.pop()],
        usage=stack_sessions(usage) if varies else None,
        individuals=individuals if individuals.shape[1] > 2 else None,
        n_occasions=counts,
        units=units,
        crs=crs,
    )
