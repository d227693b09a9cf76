"""Write a survey as secr's text files."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import listing, warn
from pymc_scr.data.access import records_of, sessions_of, tables_of
from pymc_scr.data.files import PathLike
from pymc_scr.data.sessions import Session, rows_of
from pymc_scr.data.spelling import label, natural_order
from pymc_scr.data.survey import CAPTURE_KINDS, Survey
from pymc_scr.readers.assemble import order_is_certain

_OF_ANIMALS = ("session", "individual", "occasion", "count", "died", "known")
_STRUCTURE = {*_OF_ANIMALS, "detector", "x", "y", "effort"}  # Any other column is a covariate.


def write_secr(survey: Survey, captures: PathLike, traps: PathLike) -> list[Path]:
    """Write a survey as text files for R's ``secr::read.capthist``.

    A warning names any column that is left out, and says if R needs ``binary.usage = FALSE``.

    Parameters
    ----------
    survey : Survey
        A count, proximity or multi survey in which every detection has an individual and an
        occasion.
    captures : path
        The capture file to write. Its fields are separated by commas if its name ends in ``.csv``,
        and otherwise by blanks.
    traps : path
        The trap file to write, likewise. If the sessions differ in detectors or effort, each gets a
        file with its number added to this name, or its label if R may sort the sessions otherwise.

    Returns
    -------
    list of Path
        The trap files that were written.
    """
    records, detections = records_of(survey), survey.detections
    if survey.kind not in CAPTURE_KINDS or records["individual"].isna().any():
        raise ValueError(
            "secr's files hold count, proximity or multi surveys with every detection identified."
        )
    if (records["k"] < 0).any():
        raise ValueError("secr's files need the occasion of every detection.")
    if records["individual"].map(str).str.upper().eq("NONE").any():
        raise ValueError("An individual called NONE would be read as an empty session.")
    traits, lost = _traits(survey, detections.loc[records.index])
    lost += [name for name in tables_of(survey).get("usage", ()) if name not in _STRUCTURE]
    lines = [_line("# Session", ["ID", "Occasion", "Detector", *traits.columns])]
    for t, session in enumerate(sessions_of(survey)):
        lines += _capture_lines(session, records[records["t"] == t], traits)
    texts = [_trap_text(survey, session) for session in sessions_of(survey)]
    path, texts = Path(traps), texts if len(set(texts)) > 1 else texts[:1]
    paths = _trap_paths(path, survey.sessions) if len(texts) > 1 else [path]
    if list(survey.sessions) != natural_order(survey.sessions):
        warn(f"secr's files do not keep the sessions' order, {listing(survey.sessions)}.")
    if not _is_binary(survey):
        warn("Effort is not all 0 or 1, so R must read these files with binary.usage = FALSE.")
    for target, text in zip([Path(captures), *paths], ["".join(lines), *texts], strict=True):
        comma = target.suffix.lower() == ".csv"
        target.write_text(_as_csv(text) if comma else text, encoding="utf-8")
    if lost:
        names = listing(lost)
        warn(f"secr's files have no place for {names}, which vary by detection or occasion.")
    return paths


def _capture_lines(session: Session, records: pd.DataFrame, traits: pd.DataFrame) -> list[str]:
    """A session's captures, with a death as a negative occasion and an unseen animal on 0."""
    start, lines, caught = _field(session.label), [], set(records["individual"])
    columns = records[["individual", "j", "k", "count", "died"]]
    for name, j, k, count, died in columns.itertuples(index=False):
        cells = [name, -(k + 1) if died else k + 1, session.detectors[j]]
        lines += [_line(start, [*cells, *traits.loc[session.label, name]])] * count
    for own, name in traits.index:
        if own == session.label and name not in caught:
            lines.append(_line(start, [name, 0, session.detectors[0], *traits.loc[own, name]]))
    if records.empty:
        lines.append(_line(start, ["NONE", session.n_occasions, 0, *[None] * traits.shape[1]]))
    return lines


def _is_binary(survey: Survey) -> bool:
    return all(np.isin(session.effort, (0, 1)).all() for session in sessions_of(survey))


def _trap_paths(path: Path, sessions: Sequence[str]) -> list[Path]:
    """A trap file's name for each session: by number if R sorts them as we do, or else by label."""
    if order_is_certain(sessions):
        return [path.with_stem(f"{path.stem}{at + 1}") for at in range(len(sessions))]
    # Some disks ignore letter case, so labels that differ only in that need numbers too.
    clash = len({session.casefold() for session in sessions}) < len(sessions)
    warn(
        "R's order of these sessions depends on its locale, so the trap files are named after "
        "them. In R, list the files in the order of sort() on the sessions' labels."
    )
    stems = (f"{path.stem}{at + 1 if clash else ''}_{one}" for at, one in enumerate(sessions))
    return [path.with_name(stem + path.suffix) for stem in stems]


def _as_csv(text: str) -> str:
    """Separate fields by commas, with a blank before any that looks like a formula."""
    text = text.replace(" ", ",").replace("#,", "# ")
    return re.sub(r"(?m)(?:^|(?<=,))(?=[=+@-])(?![+-][\d.]+(e[+-]?\d+)?(,|$))", " ", text)


def _field(value: Any) -> str:
    text = label(value) or "NA"
    if re.search(r"""[\s#,;"'/]""", text):
        raise ValueError(
            f"secr's files cannot hold {text!r}: it has a blank, a quote or one of # , ; /"
        )
    return text


def _line(start: str, cells: list[Any]) -> str:
    return " ".join([start, *map(_field, cells)]) + "\n"


def _traits(survey: Survey, detections: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Each animal's covariates by session and label, and the columns that are not an animal's."""
    keys, records, listed = ["session", "individual"], records_of(survey), survey.individuals
    rows = detections.assign(
        session=np.array(survey.sessions, dtype=object)[records["t"]],
        individual=records["individual"],
    )
    extra = [name for name in rows if name not in _STRUCTURE]
    lost = [name for name in extra if rows.groupby(keys)[name].nunique().max() > 1]
    parts = [rows[keys + [name for name in extra if name not in lost]]]
    if listed is not None:
        for session in survey.sessions:
            own = listed[rows_of(listed, session)]
            caught = own["individual"].isin(rows["individual"][rows["session"] == session])
            never = own["known"] if "known" in own else ~own["individual"].isin(rows["individual"])
            own = own[caught | never].drop(columns="known", errors="ignore")
            parts.append(own.assign(session=session))
    return pd.concat(parts).astype(object).groupby(keys, sort=False).first(), lost


def _trap_text(survey: Survey, session: Session) -> str:
    frame = survey.detectors
    frame = frame[rows_of(frame, session.label)]
    extra = frame[[name for name in frame if name not in _STRUCTURE]]

    def covariates(cells: Any) -> str:
        return " " + _line("/", list(cells)) if extra.shape[1] else "\n"

    binary = _is_binary(survey)
    lines = ["# Detector x y usage" + covariates(extra.columns)]
    for at, name in enumerate(session.detectors):
        effort = [int(e) if binary else float(e) for e in session.effort[at]]
        numbers = map(repr, [*map(float, session.xy[at]), *effort])
        lines.append(" ".join([_field(name), *numbers]) + covariates(extra.iloc[at]))
    return "".join(lines)
