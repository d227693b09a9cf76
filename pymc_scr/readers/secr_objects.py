"""Read secr's objects from R's own files."""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_scr._support import check_choice, listing, silenced, warn, warn_unused
from pymc_scr.data.access import in_plane
from pymc_scr.data.files import PathLike
from pymc_scr.data.operation import never_effort, usage_table
from pymc_scr.data.projections import Plane, as_crs, unit_of
from pymc_scr.data.space import StateSpace
from pymc_scr.data.spelling import label
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import as_covariates
from pymc_scr.data.units import METRES
from pymc_scr.readers.assemble import stack_sessions
from pymc_scr.readers.rfiles import RNode, choose
from pymc_scr.readers.secr_attributes import (
    covariates_of,
    marking_occasions,
    report_unread,
    sightings_of,
    split_by_occasion,
)
from pymc_scr.readers.secr_traps import TAKEN

_KINDS = {"single": "multi", "multi": "multi", "proximity": "proximity", "count": "count"}


class _Assumed(str):
    """A default that can be told from the same text given by the user."""


_ASSUMED = _Assumed("m")


def read_secr_object(
    path: PathLike,
    name: str | None = None,
    *,
    kind: str | None = None,
    occasions: str | None = None,
    units: str | None = _ASSUMED,
    crs: Any = None,
) -> Any:
    """Read secr's ``capthist`` or ``mask`` from an .RData or .rds file.

    Sessions in their order, usage, deaths, sightings and covariates come along, and a warning
    names whatever does not.

    Parameters
    ----------
    path : path
        The file.
    name : str, optional
        The object to read, if the file has several.
    kind : {"count", "proximity", "multi"}, optional
        The kind of detector, in place of the type that the object stores.
    occasions : {"marking", "sighting"}, optional
        The half of a mark-resight survey to read. The occasions keep their numbers, and the others
        have no effort. ``Tu``, ``Tm`` and ``Tn`` become detections whose column ``marked`` is
        ``"no"``, ``"yes"`` and empty.
    units : {"m", "km", "ft", "mi"}, optional
        The unit that the coordinates are in. By default a survey is in metres, as secr assumes, and
        a mask is in the unit of its `crs`, or of the survey that it is used with.
    crs : str or pyproj.CRS, optional
        The coordinate system that the coordinates are in.

    Returns
    -------
    Survey, StateSpace or dict
        A survey for a ``capthist``, and a state space for a ``mask``. A mask of several sessions
        gives a mapping from each session to its space.
    """
    check_choice("occasions", occasions, (None, "marking", "sighting"))
    node = choose(path, name, lambda one: _class_of(one) is not None, "a capthist or a mask")
    several, what = "list" in node.classes or not node.classes, str(_class_of(node))
    if units is _ASSUMED:
        units = "m" if what == "capthist" else None
    check_choice("units", units, (*METRES, None))
    own = node.attributes.get("session")
    sessions = node.named if several else {str(label(own.value[0])) if own else "1": node}
    if several and len(sessions) < len(node.elements):
        raise ValueError(f"Some of secr's sessions share a name: {listing(sessions)}.")
    if what == "capthist":
        found: Any = capthist_survey(sessions, kind, units, crs, occasions)
    else:
        warn_unused("a capthist", kind=kind, occasions=occasions)
        spaces = {session: _space(one, units, crs) for session, one in sessions.items()}
        found = spaces if several else spaces.popitem()[1]
    traps = [one.attributes["traps"] for one in sessions.values() if what == "capthist"]
    parts = [(what, one) for one in sessions.values()] + [("traps", one) for one in traps]
    report_unread([*parts, ("list", node)] if several else parts)
    return found


def _class_of(node: RNode) -> str | None:
    """Whether an object, or the first of a plain list, is a "capthist" or a "mask"."""
    if not node.classes and node.node.info.type.name == "VEC" and node.elements:
        node = node.elements[0]
    return next((name for name in ("capthist", "mask") if name in node.classes), None)


def _space(mask: RNode, units: str | None, crs: Any) -> StateSpace:
    if "linearmask" in mask.classes:
        raise ValueError("A linear mask has lengths and no area, so it is no state space.")
    system = None if crs is None else as_crs(crs)
    if system and system.is_geographic:
        raise ValueError(f"A mask's cells are planar, so its crs cannot be {system.name}.")
    spacing, area = (
        float(np.ravel(mask.attributes[name].value)[0]) if name in mask.attributes else None
        for name in ("spacing", "area")
    )
    space = StateSpace.mask(mask_table(mask), spacing=spacing, habitat=False)
    if area and not np.isclose(area * 1e4, space.spacing**2, rtol=0.01, atol=0):
        warn(
            f"secr gives each cell {area:g} ha, but they are {space.spacing:g} wide. The width "
            "is used, so densities will differ from secr's."
        )
    plane = Plane(system.to_string(), units or unit_of(system)) if system else Plane(None, units)
    return in_plane(space, plane)


def points_of(node: RNode) -> pd.DataFrame:
    return pd.DataFrame({axis: node.named[axis].value for axis in "xy"})


def mask_table(node: RNode) -> pd.DataFrame:
    xy = points_of(node)
    return xy.join(as_covariates(covariates_of(node, len(xy)), TAKEN))


def trap_tables(node: RNode, n_occasions: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the detectors, and their usage with any covariates by occasion."""
    labels, attributes = np.asarray(node.value.index.map(str), object), node.attributes
    shape = (len(labels), n_occasions)
    effort = np.ones(shape)
    if "usage" in attributes:
        effort = np.asarray(attributes["usage"].value, float)
    if effort.shape != shape:
        raise ValueError(f"The traps' usage has the shape {effort.shape}, and not {shape}.")
    lasting, varying = split_by_occasion(node, covariates_of(node, len(labels)), n_occasions)
    if "cluster" in attributes and "cluster" not in lasting:
        lasting = lasting.assign(cluster=[label(one) for one in attributes["cluster"].value])
    with silenced() if varying.shape[1] else nullcontext():  # those go by their own names
        lasting = never_effort(lasting)
    detectors = points_of(node).join(as_covariates(lasting, TAKEN)).assign(detector=labels)
    return detectors, usage_table(labels, effort).join(as_covariates(varying, TAKEN))


class _Session(NamedTuple):
    detections: pd.DataFrame
    detectors: pd.DataFrame
    usage: pd.DataFrame
    individuals: pd.DataFrame
    types: set[str]
    n_occasions: int
    mixed: bool  # whether it has sighting occasions that the user did not ask for


def _session(node: RNode, occasions: str | None) -> _Session:
    """Read capture histories: animal × occasion × detector, with a death as a negative count."""
    attributes = node.attributes
    traps, shape = attributes["traps"], attributes["dim"].value
    types = np.asarray(traps.attributes["detector"].value, str)
    if odd := set(types.tolist()) - _KINDS.keys():
        raise ValueError(
            f"secr's detector type {listing(odd)} cannot be read, only {listing(_KINDS)}."
        )
    captures, n_occasions = np.reshape(node.node.value, shape, order="F"), int(shape[1])
    detectors, usage = trap_tables(traps, n_occasions)
    labels = detectors["detector"].to_numpy()
    names = attributes["dimnames"].elements[0].value if "dimnames" in attributes else None
    names = np.arange(shape[0]) + 1 if names is None else np.asarray(names, object)
    animal, k, *trap = at = np.nonzero(captures)
    found = captures[at].astype(int)  # in the old form of two axes, the trap's number
    j, count = (trap[0], np.abs(found)) if trap else (np.abs(found) - 1, 1)
    rows = pd.DataFrame({"individual": names[animal], "detector": labels[j], "occasion": k + 1})
    rows = rows.assign(count=count, died=found < 0)
    listed = as_covariates(covariates_of(node, len(names)), TAKEN).assign(individual=names)
    marking, unseen = marking_occasions(traps, n_occasions), ~np.isin(names, rows["individual"])
    if unseen.any() and not marking.any():
        listed["known"] = True  # animals are listed unseen only when all were marked before
    elif unseen.any():
        warn(f"secr's object lists {listing(names[unseen])}, with no detection to carry over.")
    sightings = sightings_of(node, labels, n_occasions)
    if occasions != "marking" and (sightings or not marking.all()):
        rows = pd.concat([rows.assign(marked="yes"), *sightings], ignore_index=True)
    if occasions is not None:
        wanted = marking == (occasions == "marking")
        if not wanted.any():
            raise ValueError(f"The traps' markocc has no {occasions} occasion in some session.")
        rows = rows[wanted[rows["occasion"] - 1]]
        usage["effort"] *= wanted[usage["occasion"] - 1]
        types = types[wanted] if len(types) == n_occasions else types
        listed = listed[listed["individual"].isin(rows["individual"]) | ~marking.any()]
    if mixed := occasions is None and not marking.all():
        usage["sighting"] = ~marking[usage["occasion"] - 1]
    return _Session(rows, detectors, usage, listed, set(types.tolist()), n_occasions, mixed)


def capthist_survey(
    sessions: Mapping[str, RNode],
    kind: str | None,
    units: str | None = "m",
    crs: Any = None,
    occasions: str | None = None,
) -> Survey:
    """Join the capture histories of sessions, in their order."""
    for session, node in sessions.items():
        if "traps" not in node.attributes:
            raise ValueError(f"Session {session!r} has no traps, and so is not spatial.")
    read = {session: _session(node, occasions) for session, node in sessions.items()}
    detections, detectors, usage, individuals = (
        stack_sessions({session: getattr(one, name) for session, one in read.items()})
        for name in _Session._fields[:4]
    )
    resighted = any(one.mixed for one in read.values())
    halves = "Read its halves with occasions='marking' and occasions='sighting'"
    types = {name for one in read.values() for name in one.types}
    if kind is None and len({_KINDS[one] for one in types}) > 1:
        raise ValueError(
            f"The detectors are of several types, {listing(sorted(types))}. "
            + (f"{halves}." if resighted else "Choose one with kind=.")
        )
    kind = kind or _KINDS[types.pop()]
    if "known" in individuals:
        individuals["known"] = individuals["known"].eq(True)
    if resighted:
        usage["sighting"] = usage["sighting"].eq(True)
        warn(
            "This is a mark-resight survey: no animal could be marked on the occasions for which "
            f"its usage has 'sighting', so a model of plain captures would be wrong. {halves}, "
            "and model the sightings with scr.Tag."
        )
    if kind == "multi" and (nameless := detections["individual"].isna()).any():
        warn(f"Left out the sightings without a name, which kind='multi' cannot hold. {halves}.")
        detections = detections[~nameless]
    defaults = {"died": False, "count": 1}
    unused = [name for name, default in defaults.items() if (detections[name] == default).all()]
    first, *others = (one.detectors for one in read.values())
    stored = any("usage" in node.attributes["traps"].attributes for node in sessions.values())
    return Survey(
        detections.drop(columns=unused),
        first if all(map(first.equals, others)) else detectors,
        kind,
        usage=usage if stored or occasions or usage.shape[1] > 4 else None,
        individuals=individuals if individuals.shape[1] > 2 else None,
        n_occasions={session: one.n_occasions for session, one in read.items()},
        session_order=list(read) if len(read) > 1 else None,
        units=units,
        crs=crs,
    )
