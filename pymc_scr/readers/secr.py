"""Read the text files of secr and DENSITY."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pymc_scr._docstrings import shared_arguments
from pymc_scr._support import check_choice, check_whole, listing, warn
from pymc_scr.data import limits
from pymc_scr.data.operation import usage_table
from pymc_scr.data.options import READING_ARGUMENTS
from pymc_scr.data.sessions import BySession, by_label
from pymc_scr.data.spelling import label, natural_order, without_point
from pymc_scr.data.survey import CAPTURE_KINDS, SURVEY_ARGUMENTS, Survey
from pymc_scr.readers.assemble import pair_with_sessions, stack_sessions, without_repeats
from pymc_scr.readers.secr_lines import Lines, Source, as_number, is_number, read_secr_lines
from pymc_scr.readers.secr_traps import Traps, covariate_frame, read_traps
from pymc_scr.readers.secr_usage import read_usage


@shared_arguments(SURVEY_ARGUMENTS, READING_ARGUMENTS)
def read_secr(
    captures: Source,
    traps: Source | list[Source] | Mapping[Any, Source],
    kind: str,
    *,
    layout: str | None = None,
    noncapt: Any = "NONE",
    usage: Any = None,
    binary_usage: bool | None = None,
    n_occasions: BySession = None,
    covariates: Sequence[str] | None = None,
    trap_covariates: Sequence[str] | None = None,
    unmarked: Source | None = None,
    unidentified: Source | None = None,
    units: str | None = None,
    crs: Any = None,
    encoding: str | None = None,
) -> Survey:
    """Read a secr capture file and its trap files: text, CSV, sheets of a workbook, or DataFrames.

    Parameters
    ----------
    captures : DataFrame or path
        Rows of ``session animal occasion detector [covariates]``, or with ``x y`` for the
        detector. A sheet is ``(path, name)``, or just the path if the name has "capt" in it.
    traps : DataFrame or path, or a list or dict of them
        Rows of ``detector x y [usage] [/ covariates]``. Give several as a mapping by session, or
        as a list. A list is paired by the files' names if each has a session's, and otherwise with
        the sorted sessions, unless R would sort those in another way.
    kind : {"count", "proximity", "multi"}
        The kind of detector. ``"multi"`` also serves for single-catch traps.
    layout : {"detector", "xy"}, optional
        Whether a capture names its detector or gives its coordinates. By default this is inferred.
    noncapt : str or int, default "NONE"
        The animal in the one row of a session that caught nothing.
    usage : path, array or DataFrame, or a list or dict of them, optional
        Effort that is not in the trap files, with a row for each trap, in their order, and a column
        for each occasion. A header and the traps' labels are optional, and ``NA`` is no effort.
        Several are paired with the sessions as `traps` are.
    binary_usage : bool, optional
        Whether each digit of the traps' usage is an occasion, or each number. By default it is
        inferred, and numbers that seem to be covariates without their ``/`` are kept as such.
    n_occasions : int or dict, optional
        The number of occasions, or a mapping of that by session. By default it is that of the
        usage, or else each session's last occasion with a capture.
    covariates, trap_covariates : list of str, optional
        The names of the animals' and of the traps' covariates, by default from the headers. The
        animals' go into the survey's individuals.
    unmarked, unidentified : DataFrame or path, optional
        The count files of a mark-resight survey, ``Tu`` and ``Tm``. With either, the detections
        get a column ``marked`` of ``"yes"`` and ``"no"``.

    Returns
    -------
    Survey
        The captures and any sightings, with the traps' usage and covariates.
    """
    check_choice("kind", kind, CAPTURE_KINDS)
    check_choice("layout", layout, (None, "detector", "xy"))
    lines = read_secr_lines(captures, "captures", 2, encoding)
    rows = pd.DataFrame(
        [_capture(lines, *row) for row in lines.rows],
        columns=["line", "session", "individual", "occasion", "died"],
    )
    rows["session"] = without_point(rows["session"].to_numpy(object))
    sessions = natural_order(rows["session"].unique())
    sources = pair_with_sessions(traps, sessions)
    given, files = by_label(n_occasions), {}  # Sessions that share a trap file read it once.
    wanted = given if isinstance(given, dict) else dict.fromkeys(sources, given)
    seen = rows.groupby(rows["session"].map(lambda one: id(sources[one])))["occasion"].max()
    for session, source in sources.items():
        if id(source) not in files:
            last_seen = int(seen.get(id(source), 0)) if binary_usage is None else None
            files[id(source)] = read_traps(
                source, trap_covariates, encoding, last_seen, wanted.get(session)
            )
    matrices = {} if usage is None else pair_with_sessions(usage, list(sources), "usage")
    has_usage = any(any(one.usage) for one in files.values())
    if matrices and has_usage:
        raise ValueError("The traps have usage of their own. Leave out either that or usage=.")
    traps_of = {session: files[id(source)] for session, source in sources.items()}
    real = rows["individual"].str.upper() != str(label(noncapt)).upper()
    alone = rows["individual"][real & ~rows["session"].duplicated(keep=False)]
    if (codes := alone[alone.str.fullmatch(r"-?9{3,}|0|NA")]).size:
        warn(f"If {codes.iloc[0]!r} marks a session with no captures, give it as noncapt=.")
    caught = real & (rows["occasion"] > 0)
    rows["detector"], width = _find_detectors(lines, rows, caught, traps_of, layout)
    cells = [fields[width:] for _, fields in lines.rows]
    extra = covariate_frame(cells, covariates, lines.header[width:], lines)
    keys = ["session", "individual"]
    individuals = rows[keys].join(extra)[real].groupby(keys, sort=False).first().reset_index()
    if (real & ~caught).any():
        individuals["known"] = True  # animals are listed unseen only when all were marked before

    sightings = [
        _sightings(source, marked, traps_of, encoding)
        for source, marked in ((unmarked, "no"), (unidentified, "yes"))
        if source is not None
    ]
    counts, efforts = {}, {}
    lasts = pd.concat([rows, *sightings]).groupby("session")["occasion"].max()
    for session, own in traps_of.items():
        count = wanted.get(session)
        count = None if count is None else check_whole("n_occasions", count)
        last = int(lasts.get(session, lasts.max()))
        effort = own.effort(count, last, binary_usage)
        if matrices:
            effort = read_usage(matrices[session], list(own.detectors["detector"]), encoding)
            if count not in (None, effort.shape[1]):
                raise ValueError(f"usage has {effort.shape[1]} occasions, not {count}.")
        counts[session] = count or (last if effort is None else effort.shape[1])
        if effort is not None or has_usage:
            effort = np.ones((len(own.detectors), counts[session])) if effort is None else effort
            efforts[session] = usage_table(own.detectors["detector"], effort)

    detections = without_repeats(rows[caught].set_index("line").rename_axis(None), kind)
    detections = detections if detections["died"].any() else detections.drop(columns="died")
    if sightings := [one[one["count"] != 0] for one in sightings]:
        detections = detections.assign(marked="yes", count=1)
        detections = pd.concat([detections, *sightings], ignore_index=True)
    detectors = {session: own.detectors for session, own in traps_of.items()}
    return Survey(
        detections,
        detectors[sessions[0]] if len(files) == 1 else stack_sessions(detectors),
        kind,
        usage=stack_sessions(efforts) if efforts else None,
        individuals=individuals if individuals.shape[1] > 2 else None,
        n_occasions=counts,
        units=units,
        crs=crs,
    )


def _capture(lines: Lines, line: int, fields: list[str]) -> tuple[int, str, str, int, bool]:
    """Return a capture's line, session, animal and occasion, and whether the animal died."""
    if len(fields) < 3 or not all(fields[:3]):
        lines.fail(line, "a capture needs a session, an animal, an occasion and a detector")
    occasion = lines.number(line, "the occasion", fields[2])
    if occasion != int(occasion) or abs(occasion) > limits.OCCASIONS:
        rule = f"the occasion must be a whole number up to {limits.OCCASIONS:,}"
        lines.fail(line, f"{rule}, not {fields[2]}")
    return line, fields[0], fields[1], int(abs(occasion)), occasion < 0


def _find_detectors(
    lines: Lines,
    rows: pd.DataFrame,
    caught: pd.Series,
    traps_of: Mapping[str, Traps],
    layout: str | None,
) -> tuple[np.ndarray, int]:
    """Return each capture's detector, and the number of fields that come before the covariates."""
    places = np.array([[*fields[3:5], "", ""][:2] for _, fields in lines.rows], dtype=object)
    found = {name: np.full(len(rows), None, dtype=object) for name in ("detector", "xy")}
    numeric = np.array([is_number(x) and is_number(y) for x, y in places])
    for session, own in traps_of.items():
        here, labels = (rows["session"] == session).to_numpy(), own.detectors["detector"]
        named = here & pd.Series(places[:, 0]).isin(labels).to_numpy()
        found["detector"][named] = places[named, 0]
        at, xy = np.flatnonzero(here & numeric), own.detectors[["x", "y"]].to_numpy()
        if len(at):
            distance, nearest = KDTree(xy).query([list(map(as_number, two)) for two in places[at]])
            close = distance <= 1e-5 * np.ptp(xy, axis=0).max()
            found["xy"][at[close]] = labels.to_numpy()[nearest[close]]
    layouts = [layout] if layout else found
    missed = {name: pd.isna(found[name]) & caught.to_numpy() for name in layouts}
    if len(missed) == 2 and caught.any() and not any(map(np.any, missed.values())):
        titles = [title.lower() for title in lines.header[3:5]]
        if not titles:
            advice = "Give layout='detector' or layout='xy'."
            raise ValueError(f"{lines.file} fits both layouts. {advice}")
        del missed["detector" if titles == ["x", "y"] else "xy"]
    best = min(missed, key=lambda name: missed[name].sum())
    for row in np.flatnonzero(missed[best]):
        place = f"at {listing(places[row])}" if best == "xy" else repr(places[row, 0])
        lines.fail(rows["line"][row], f"the traps have no detector {place}")
    return found[best], 5 if best == "xy" else 4


def _sightings(
    source: Source, marked: str, traps_of: Mapping[str, Traps], encoding: str | None
) -> pd.DataFrame:
    """Read rows of a session and a count for each occasion, one row a detector."""
    lines = read_secr_lines(source, "counts", 1, encoding)
    by_session: dict[str, list[list[float]]] = {}
    for line, (session, *counts) in lines.rows:
        table = by_session.setdefault(session, [])
        if table and len(counts) != len(table[0]):
            lines.fail(line, "the number of occasions changes")
        table.append([lines.number(line, "a count", text) for text in counts])
    if len(by_session) == len(traps_of) == 1:  # secr's own example labels its one session two ways
        by_session = dict(zip(traps_of, by_session.values(), strict=True))
    labels = {session: own.detectors["detector"] for session, own in traps_of.items()}
    if {s: len(rows) for s, rows in by_session.items()} != {s: len(labels[s]) for s in labels}:
        raise ValueError(
            f"{lines.file} needs one row for each detector of each session, {listing(traps_of)}."
        )
    tables = {s: usage_table(labels[s], np.array(rows), "count") for s, rows in by_session.items()}
    return stack_sessions(tables).assign(marked=marked)
