"""Assemble the `Design`: units, fragments, and where each parameter lies."""

from collections import Counter
from dataclasses import dataclass
from math import lgamma, prod

import numpy as np

from pymc_scr._support import Array, listing
from pymc_scr.encoding.grouping import UNNAMED, Fragment, Grouping
from pymc_scr.encoding.histories import History, HistoryWriter
from pymc_scr.encoding.units import encode_units, has_latent_response, starts
from pymc_scr.kernels import layout
from pymc_scr.kernels.layout import Design, Fragments, Pools, Units
from pymc_scr.kernels.probe import check_numba
from pymc_scr.spec import DETECTION, PROBABILITIES, Spec, proportions_of

MOST_GROUPS = 256
_CURVES = {
    "halfnormal": layout.HALF_NORMAL,
    "exponential": layout.EXPONENTIAL,
    "hazard_rate": layout.HAZARD_RATE,
}
_RESPONSES = {"local": layout.LOCAL, "global": layout.GLOBAL}


@dataclass(frozen=True)
class Encoded:
    """A design, with its fragments in the kernels' order."""

    design: Design
    pools: Pools
    fragments: list[Fragment]
    log_constants: Array  # by fragment
    trials: list[Counter[int]]  # by session, where the chance of K detections needs them


def encode_design(spec: Spec, grouping: Grouping) -> Encoded:
    check_numba()
    levels, stride, group_classes = _groups(spec)
    units, channels = encode_units(spec, group_classes)
    writer, sessions = HistoryWriter(spec, channels), range(len(spec.spaces))
    histories = {f: writer.write(f.g, f.rows) for f in grouping.fragments}
    patterns: dict[tuple[tuple[int, ...], frozenset[int]], int] = {}
    pattern = {f: patterns.setdefault((tuple(f.marks), f.barred), len(patterns)) for f in histories}
    acoustic = spec.survey.kind == "acoustic"

    def pool(at: int, f: Fragment) -> tuple[int, ...]:
        """Sorts a session's pooled fragments last, by unit, and is equal within a pool."""
        if not f.poolable:
            return (f.g, 0, at)
        return (f.g, 1, histories[f].detections[0][0], pattern[f], at if acoustic else 0)

    keys = {f: pool(at, f) for at, f in enumerate(histories)}
    ordered = sorted(histories, key=keys.__getitem__)
    pools = _pools(units, [keys[f] for f in ordered], [histories[f] for f in ordered], acoustic)
    allowed = np.ones((len(patterns), max(map(len, grouping.names)) + 1), int)
    for (_, barred), at in patterns.items():
        allowed[at, [-1 if animal == UNNAMED else animal for animal in barred]] = 0
    marks = np.array([marks for marks, _ in patterns], int).reshape(len(patterns), len(levels))
    fragments = _fragments(
        spec,
        ordered,
        [histories[f] for f in ordered],
        [pattern[f] for f in ordered],
        marks,
        allowed,
    )
    binary = spec.min_detections > 1 and spec.survey.kind != "count"
    trials = [writer.trials(g) if binary else Counter() for g in sessions]

    def by_group(name: str) -> Array:
        found = (spec.positions(name, g, group_classes) for g in sessions)
        return np.array([np.broadcast_to(at, len(group_classes)) for at in found])

    bounded = [at for name, at in spec.slices.items() if name in PROBABILITIES]
    design = Design(
        n_sessions=len(sessions),
        curve=_CURVES[DETECTION[spec.detection][0]],
        probability=spec.probability,
        acoustic=acoustic,
        calling="cue_rate" in spec.dims,
        thinned="theta" in spec.dims,
        dispersed="alpha" in spec.dims,
        latent_response=_RESPONSES[str(spec.behaviour)] if has_latent_response(spec) else 0,
        sound_speed=spec.sound_speed,
        duration=np.array([session.duration or 0.0 for session in spec.survey._sessions]),
        units=units,
        sums=writer.sums.encode(),
        fragments=fragments,
        shape=by_group("shape"),
        alpha=by_group("alpha"),
        response=by_group("response"),
        cue_rate=by_group("cue_rate"),
        sigma_toa=by_group("sigma_toa"),
        levels=levels,
        stride=stride,
        proportions=np.array(
            [
                [spec.positions(proportions_of(m), g, group_classes[0]) for m in spec.marks]
                for g in sessions
            ]
        ),
        at_most_one=np.r_[(*bounded, 0)],
    )
    constants = np.array([histories[f].log_constant for f in ordered])
    return Encoded(design, pools, ordered, constants, trials)


def _pools(
    units: Units, keys: list[tuple[int, ...]], histories: list[History], cues: bool
) -> Pools:
    members = Counter(key for key in keys if key[1])
    position = {key: at for at, key in reversed(list(enumerate(keys)))}
    first = np.array([position[key] for key in members], int)
    unit = np.array([key[2] for key in members], int)
    start = np.searchsorted(unit, units.start)
    heard = np.zeros((len(units.x), -(-np.diff(start).max() // 8) * 8 * cues))
    toa, n_timed = np.full(heard.shape, np.nan), np.ones(len(first))
    for pool, key in enumerate(members if cues else ()):
        at, *_, times = np.transpose(histories[first[pool]].detections)
        place = at.astype(int), pool - start[key[0]]
        heard[place], toa[place], n_timed[pool] = 1, times, max(1, np.isfinite(times).sum())
    return Pools(
        start=start,
        from_unit=np.searchsorted(unit, np.arange(len(units.x) + 1)),
        first=first,
        count=np.array(list(members.values())),
        unit=unit,
        pattern=np.array([key[3] for key in members]),
        heard=heard,
        timed=np.isfinite(toa).astype(float),
        toa=np.nan_to_num(toa),
        n_timed=n_timed,
    )


def _groups(spec: Spec) -> tuple[Array, Array, Array]:
    """Return each mark's levels and stride, and each group's classes.

    A model with animals in it needs groups only for the marks that detection depends on. One that
    integrates the animals out sums over all of their classes.
    """
    levels = [len(classes) for classes in spec.marks.values()]
    grouped = [spec.M is None or spec.varies_by(mark) for mark in spec.marks]
    sizes = [n if used else 1 for n, used in zip(levels, grouped, strict=True)]
    if prod(sizes) > MOST_GROUPS:
        raise ValueError(
            f"The marks {listing(np.array(list(spec.marks))[grouped])} make {prod(sizes)} classes "
            f"for the detection function, and the limit is {MOST_GROUPS}."
        )
    stride = [prod(sizes[at + 1 :]) * used for at, used in enumerate(grouped)]
    classes = np.array(list(np.ndindex(*sizes)), int).reshape(prod(sizes), len(sizes))
    return np.array(levels, int), np.array(stride, int), classes


def _fragments(
    spec: Spec,
    ordered: list[Fragment],
    histories: list[History],
    pattern: list[int],
    marks: Array,
    allowed: Array,
) -> Fragments:
    records, sessions = spec.survey._records, spec.survey._sessions
    j, k = records["j"].to_numpy(), records["k"].to_numpy()
    position = {f: at for at, f in enumerate(ordered)}
    centres = [sessions[f.g].xy[j[f.rows] if f.rows else slice(None)].mean(axis=0) for f in ordered]
    x, y = np.reshape(centres, (-1, 2)).T
    detections = np.reshape([d for h in histories for d in h.detections], (-1, 5)).T
    terms = np.reshape([(*key, w) for h in histories for key, w in h.terms.items()], (-1, 3)).T
    # An owner for each detection tells apart detections that a count does not.
    single = (f for f in ordered if f.anchor < 0 and len(f.rows) == 1)
    alike = Counter((f.g, j[f.rows[0]], k[f.rows[0]]) for f in single)
    orderings = sum(lgamma(n + 1) for n in alike.values()) if spec.survey.kind == "count" else 0.0
    return Fragments(
        start=np.searchsorted([f.g for f in ordered], np.arange(len(sessions) + 1)),
        anchor=np.array([f.anchor for f in ordered]),
        pattern=np.array(pattern),
        side=np.array([f.side for f in ordered]),
        x=x,
        y=y,
        size=np.array([len(f.rows) for f in ordered]),
        n_after=np.array([h.n_after for h in histories]),
        detection_start=starts([len(h.detections) for h in histories]),
        unit=detections[0],
        count=detections[1],
        effort=detections[2],
        occasion=detections[3],
        toa=detections[4],
        term_start=starts([len(h.terms) for h in histories]),
        term_sum=terms[0],
        term_link=terms[1],
        term_weight=terms[2],
        apart_start=starts([len(f.apart) for f in ordered]),
        apart=np.array([position[other] for f in ordered for other in f.apart]),
        marks=marks,
        allowed=allowed,
        log_constant=sum(h.log_constant for h in histories) - orderings,
    )
