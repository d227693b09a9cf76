"""Aim the knobs: directions among the free variables, along which the step moves between sweeps.

They are found from the slopes of the parameters alone, and so for any way of writing a model. A
poor aim costs speed and never correctness.
"""

from dataclasses import dataclass

import numpy as np

from pymc_scr._support import Array
from pymc_scr.graph.tape import Tape, play
from pymc_scr.identity.fragments import starts
from pymc_scr.latent.moves.chain import DENSITY, RATE, WALK, Directions
from pymc_scr.latent.steps.mapping import ModelMap
from pymc_scr.latent.steps.proportions import Shares
from pymc_scr.observation.encoded import EncodedData
from pymc_scr.spec.source import SourceSpec

_INTERCEPTS = ("lam0", "g0", "lam0_both", "g0_both")
_ENOUGH = 50  # draws, for their covariance to be a guide
_SAMPLED = 400  # parameters whose slopes are taken, of a larger one's


@dataclass
class Direction:
    key: tuple[object, ...]  # the same at every aim
    role: int
    vector: Array  # by element of the movable variables
    chance: float = 1.0  # of a walk, each time that the parameters are updated; 2 means twice
    source: int = -1  # whose rate it scales
    least: float = 0.02  # that tuning may make its chance


class Aim:
    """The slopes of the log parameters by the movable variables, at the tape's present inputs."""

    def __init__(
        self, model_map: ModelMap, data: EncodedData, tape: Tape, recent: Array | None
    ) -> None:
        self.data, n = data, model_map.n_movable
        self.spread = np.ones(n) if recent is None else recent.std(axis=0) + 1e-3
        self.covariance = None
        if recent is not None and len(recent) >= _ENOUGH and n:
            self.covariance = np.atleast_2d(np.cov(recent.T))
        register = np.full(data.model_spec.size, -1)
        register[model_map.positions] = model_map.registers
        rows = [
            (entry, at)
            for entry in data.model_spec.entries
            for at in np.r_[entry.place][:: 1 + (entry.place.stop - entry.place.start) // _SAMPLED]
            if register[at] >= 0
        ]
        self.names = np.array([entry.name for entry, _ in rows], object)
        self.abundance = np.isin(self.names, ("density", "psi"))
        self.sources = np.array(
            [entry.block.index if isinstance(entry.block, SourceSpec) else -1 for entry, _ in rows],
            int,
        )
        self._tape, self._read, self.centre = (
            tape,
            register[[at for _, at in rows]],
            tape.registers[:n].copy(),
        )
        self._blocks = [x.ravel() for x in model_map.unrolled.inputs[: len(model_map.movable)]]
        self.slopes = np.reshape(
            [self._change(1e-5 * one) / 1e-5 for one in np.eye(n)], (n, len(rows))
        ).T

    def _change(self, step: Array) -> Array:
        logs = []
        for u in (self.centre + step, self.centre):
            self._tape.registers[: len(u)] = u
            play(self._tape)
            logs.append(np.log(np.maximum(self._tape.registers[self._read], 1e-300)))
        return np.nan_to_num(logs[0] - logs[1])

    def toward(self, target: Array, among: Array | bool = True) -> Array:
        """The least move that best changes the log parameters by `target`."""
        scale = self.spread * among
        step = scale * np.linalg.lstsq(self.slopes * scale, target, rcond=1e-4)[0]
        return np.where(np.abs(step) > 1e-3 * np.abs(step).max(initial=0), step, 0.0)

    def scaling(self, rows: Array) -> Array | None:
        """A direction that multiplies some parameters all alike, and changes no other."""
        own = self.slopes[rows].any(axis=0) & ~self.slopes[~rows].any(axis=0)
        if not own.any():
            return None
        blocks = [np.isin(np.arange(len(own)), block) * own for block in self._blocks]
        for vector in (self.toward(1.0 * rows, own), *blocks, *np.eye(len(own))[own]):
            slope = (self.slopes @ vector)[rows].mean()
            if abs(slope) > 1e-3 and np.ptp(self._change(0.3 * vector / slope)[rows]) < 1e-11:
                return vector / slope
        return None

    def directions(self) -> list[Direction]:
        found = []
        if (level := self.scaling(self.abundance)) is not None:
            found.append(Direction(("density",), DENSITY, level))
        scaled = np.zeros(len(self.names), bool)  # by a rate's knob
        for source, process in enumerate(self.data.processes):
            own = (self.sources == source) & (self.names == process.rate)
            if (rate := self.scaling(own)) is not None:
                found.append(Direction(("rate", source), RATE, rate, source=source))
                scaled |= own
        intercepts = np.isin(self.names, _INTERCEPTS) & ~scaled
        found += [direction for direction in self._walks(intercepts) if direction.vector.any()]
        return found + self._elements(found)

    def _walks(self, intercepts: Array) -> list[Direction]:
        """One for each survey's `intercepts`, which no rate scales, and one for each sigma."""
        found, sigmas = [], self.names == "sigma"
        for source in np.unique(self.sources[intercepts]):
            vector = self.toward(1.0 * intercepts * (self.sources == source))
            found.append(Direction(("intercept", source), WALK, vector))
        # Sigma takes the intercepts along, so that the expected detections hold steady.
        powers = [self.data.processes[source].intercept_power for source in self.sources]
        target, sharing = sigmas + np.array(powers) * intercepts, set()
        for source in np.unique(self.sources[sigmas]):
            feeds = self.slopes[sigmas & (self.sources == source)].any(axis=0)
            sharing.add(tuple(np.unique(self.sources[sigmas & self.slopes[:, feeds].any(axis=1)])))
        for sources in sorted(sharing):
            vector = self.toward(np.isin(self.sources, sources) * target)
            alone = self.slopes[sigmas & np.isin(self.sources, sources)].any(axis=0).sum() == 1
            found.append(Direction(("sigma", *sources), WALK, vector, 2.0 if alone else 1.0))
        return found

    def _elements(self, found: list[Direction]) -> list[Direction]:
        """One for each element that the knobs `found` do not already move by itself."""
        left, population = self.slopes.any(axis=0), self.data.model_spec.population
        for direction in (
            direction for direction in found if np.count_nonzero(direction.vector) == 1
        ):
            left &= direction.vector == 0
        if (of_sigma := self.slopes[self.names == "sigma"].any(axis=0)).sum() == 1:
            left &= ~of_sigma
        by_session = population.dims[population.abundance] == ("session",)
        directions = []
        for at in np.flatnonzero(left):
            slopes = np.abs(self.slopes[:, at])
            scales = not slopes[~self.abundance].any() and np.ptp(slopes[slopes > 0]) < 1e-6
            role, vector = DENSITY if scales and by_session else WALK, np.eye(len(left))[at]
            if of_sigma[at] and self.covariance is not None:
                # A slope takes its intercept along, so that a well-known class's sigma stays.
                vector = of_sigma * self.covariance[at] + 1e-6 * vector
            vector = vector / np.abs(self.slopes @ vector).max()
            directions.append(
                direction := Direction(("element", at), role, vector, min(0.5, 2 / left.sum()))
            )
            if of_sigma[at]:  # the centres follow sigma, so it needs several turns in each sweep
                direction.chance = direction.least = min(2.0, 3 / (of_sigma & left).sum())
        return directions


def encode_directions(
    directions: list[Direction],
    model_map: ModelMap,
    shares: list[Shares],
    data: EncodedData,
    tape: Tape,
) -> Directions:
    model_spec, population = data.model_spec, data.model_spec.population
    concentration, scaled_by = np.zeros(model_spec.size), np.full(model_spec.size, -1)
    for one in shares:
        concentration[one.place] = one.concentration
    rate, n_events = (
        np.full(len(data.processes), -1),
        np.array([one.n_events for one in data.processes]),
    )
    for at, direction in (
        (at, direction) for at, direction in enumerate(directions) if direction.role == RATE
    ):
        rate[direction.source] = at
        scaled_by[
            model_spec.sources[direction.source].slices[str(data.processes[direction.source].rate)]
        ] = direction.source
    elements = [np.flatnonzero(direction.vector) for direction in directions]
    touched = list(map(model_map.unrolled.downstream, elements))
    steps = [np.flatnonzero(own[model_map.unrolled.instructions[:, 1]]) for own in touched]
    terms = [model_map.terms[own[model_map.terms]] for own in touched]
    outputs = [np.flatnonzero(own[model_map.registers]) for own in touched]
    positions = [model_map.positions[own] for own in outputs]
    densities = [
        population.density_positions(t, np.arange(one.n_cells)) for t, one, _ in population.strata
    ]
    covered = np.reshape(
        [np.isin(cells, own).mean() for own in positions for cells in densities],
        (len(directions), len(densities)),
    )
    roles = np.array([direction.role for direction in directions], int)
    for at, own in enumerate(positions):  # the slopes were of a sample, and at one point
        whole_rate = roles[at] == RATE and set(own) == set(
            np.flatnonzero(scaled_by == directions[at].source)
        )
        sessions = set(own) <= set(np.concatenate(densities)) and set(covered[at]) <= {0, 1}
        if not (whole_rate or (roles[at] == DENSITY and sessions)):
            roles[at], rate[rate == at] = WALK, -1

    def holds(i: int, at: int) -> bool:
        """Whether a knob may take a rate along. A shared term may rule out the point between."""
        others = {i, *rate[rate >= 0]} - {rate[at]}
        shared = any(np.isin(terms[rate[at]], terms[other]).any() for other in others)
        return not (shared or (scaled_by[positions[i]] == at).any())

    def joined(arrays: list[Array]) -> Array:
        return np.concatenate([[], *arrays])

    return Directions(
        tape=tape,
        role=roles,
        chance=np.array([direction.chance for direction in directions]),
        width=np.full(len(directions), 2 / np.sqrt(n_events.sum() + 4)),
        anchor=np.array([tape.registers[own[0]] for own in elements]),
        sessions=covered > 0,
        holds=np.reshape(
            [holds(i, at) for i in range(len(directions)) for at in range(len(rate))],
            (len(directions), len(rate)),
        ),
        element_start=starts(list(map(len, elements))),
        element=joined(elements),
        vector=joined(
            [direction.vector[own] for direction, own in zip(directions, elements, strict=True)]
        ),
        step_start=starts(list(map(len, steps))),
        step=joined(steps),
        term_start=starts(list(map(len, terms))),
        term=joined(terms),
        position_start=starts(list(map(len, outputs))),
        position=joined(positions),
        register=joined([model_map.registers[own] for own in outputs]),
        scaled_by=scaled_by,
        concentration=concentration,
        rate=rate,
        n_events=n_events,
    )
