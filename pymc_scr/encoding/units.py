"""Divide detectors into the units that have a hazard of their own."""

from dataclasses import dataclass

import numpy as np

from pymc_scr._support import Array
from pymc_scr.kernels.layout import Units
from pymc_scr.spec import Spec


@dataclass(frozen=True)
class Channel:
    """One way of being detected in one session. Flank surveys have two: single and both."""

    effort: Array  # detector × occasion
    unit: Array  # detector × occasion: the unit that it falls in


def starts(sizes: Array | list[int]) -> Array:
    """Turn the sizes of consecutive blocks into a `start` field."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=int)])


def encode_units(spec: Spec, group_classes: Array) -> tuple[Units, list[list[Channel]]]:
    """Return the units, and each session's channels. Occasions collapse unless something varies."""
    sessions, by_occasion = spec.survey._sessions, spec.varies_by("occasion")
    flanks = spec.survey.kind == "flank"
    along_y = bool(np.ptp(np.concatenate([s.xy for s in sessions]), axis=0).argmax())
    names = [spec.intercept, spec.intercept + "_both"][
        : 1 + (spec.intercept + "_both" in spec.dims)
    ]
    columns: dict[str, list[Array]] = {}
    channels: list[list[Channel]] = []
    efforts: list[Array] = []  # by unit: its effort on each of its occasions
    sizes: list[int] = []
    classes = group_classes[:, None]
    for g, session in enumerate(sessions):
        cameras, n_detectors = session.cameras, len(session.xy)
        effort = np.stack([session.effort * cameras, session.effort * (cameras == 2)][: len(names)])
        shape = (n_detectors, len(names), session.n_occasions if by_occasion else 1)
        rank, channel, k = np.indices(shape).reshape(3, -1)
        j = np.argsort(session.xy[:, int(along_y)], kind="stable")[rank]
        unit = np.empty((len(names), n_detectors, shape[2]), int)
        unit[channel, j, k] = sum(sizes) + np.arange(len(j))
        channels.append(
            [Channel(e, np.broadcast_to(u, e.shape)) for e, u in zip(effort, unit, strict=True)]
        )
        sizes.append(len(j))
        own = effort[channel, j, k][:, None] if by_occasion else effort[channel, j]
        efforts += list(own)
        index = {
            name: np.broadcast_to(
                spec.positions(name, g, classes, detector=j, occasion=k), (len(classes), len(j))
            )
            for name in (*names, "sigma", "theta")
        }
        found = {
            "x": session.xy[j, 0],
            "y": session.xy[j, 1],
            "detector": j,
            "occasion": k,
            "effort": own.sum(axis=1) * np.where(flanks & (channel == 0), 2, 1),  # left and right
            "intercept": np.where(channel == 0, index[names[0]], index[names[-1]]),
            "sigma": index["sigma"],
            "theta": index["theta"],
        }
        for name, values in found.items():
            columns.setdefault(name, []).append(values)
    joined = {name: np.concatenate(parts, axis=-1) for name, parts in columns.items()}
    first_occasion = joined.pop("occasion")
    nothing = np.zeros(0, int)
    levels = [
        np.unique(e[e > 0], return_counts=True) if "alpha" in spec.dims else (nothing, nothing)
        for e in efforts
    ]
    visits = [np.flatnonzero(e) if has_latent_response(spec) else nothing for e in efforts]
    units = Units(
        start=starts(sizes),
        along_y=along_y,
        level_start=starts([len(effort) for effort, _ in levels]),
        level_effort=np.concatenate([effort for effort, _ in levels]),
        level_count=np.concatenate([count for _, count in levels]),
        visit_start=starts([len(at) for at in visits]),
        visit_occasion=np.concatenate(
            [at + k for at, k in zip(visits, first_occasion, strict=True)]
        ),
        visit_effort=np.concatenate([e[at] for e, at in zip(efforts, visits, strict=True)]),
        **joined,
    )
    return units, channels


def has_latent_response(spec: Spec) -> bool:
    """Whether a first capture may be among the unidentified detections."""
    return spec.behaviour is not None and "theta" in spec.dims
