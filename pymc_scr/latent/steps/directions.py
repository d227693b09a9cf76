"""Find the directions among the free variables along which the step moves between sweeps.

They come from the derivatives of the parameters alone, and so are found for any way of writing a
model. A poor direction costs speed, and never correctness.
"""

from dataclasses import dataclass

import numpy as np

from pymc_scr._support import Array
from pymc_scr.graph.tape import Tape, play
from pymc_scr.latent.moves.chain import DENSITY, RATE, WALK, TapeDirection
from pymc_scr.latent.steps.taped_model import TapedModel
from pymc_scr.observation.encoded import EncodedData
from pymc_scr.spec.source import SourceSpec

_INTERCEPTS = ("lam0", "g0", "lam0_both", "g0_both")
_DRAWS_FOR_COVARIANCE = 50  # With fewer draws than this, their covariance is not used.
_MOST_ROWS = 400  # Of a parameter with more elements than this, only a sample is differentiated.


@dataclass
class Direction:
    """A direction as it is found. `encode_directions` makes from it what the kernels use."""

    key: tuple[object, ...]  # This is the same each time that the direction is found.
    role: int
    vector: Array  # By element of the movable variables.
    frequency: float = 1.0  # The mean number of steps of a walk in each update of the parameters.
    least_frequency: float = 0.02  # Tuning does not go below this.
    source: int = -1  # The source whose rate it scales, if its role is RATE.


class Jacobian:
    """The derivatives of the log parameters by the movable variables, at the tape's inputs.

    A row of `matrix` is an element of a parameter, whose name and source are in `names` and
    `sources`. A column is an element of the variables. `recent` holds draws of those, if any.
    """

    def __init__(self, taped: TapedModel, tape: Tape, recent: Array | None) -> None:
        register = dict(zip(taped.positions, taped.registers, strict=True))
        rows = [
            (entry, register[at])
            for entry in taped.model_spec.entries
            for at in np.r_[entry.place][:: 1 + len(np.r_[entry.place]) // _MOST_ROWS]
            if at in register
        ]
        blocks = [entry.block for entry, _ in rows]
        self.names = np.array([entry.name for entry, _ in rows], object)
        self.sources = np.array([x.index if isinstance(x, SourceSpec) else -1 for x in blocks], int)
        self.is_density = np.isin(self.names, ("density", "psi"))
        self.is_sigma = self.names == "sigma"
        self._tape, self._registers, n = tape, [at for _, at in rows], taped.n_movable
        self._point = tape.registers[:n].copy()
        self._variables = taped.unrolled.inputs[: len(taped.movable)]
        self._spread = np.ones(n) if recent is None else recent.std(axis=0) + 1e-3
        columns = [self._change(1e-5 * unit) / 1e-5 for unit in np.eye(n)]
        self.matrix = np.reshape(columns, (n, len(rows))).T

    def _change(self, step: Array) -> Array:
        """Return the change that a step makes to the log parameters, and put the tape back."""
        logs = []
        for inputs in (self._point + step, self._point):
            self._tape.registers[: len(inputs)] = inputs
            play(self._tape)
            logs.append(np.log(np.maximum(self._tape.registers[self._registers], 1e-300)))
        return np.nan_to_num(logs[0] - logs[1])

    def feeding(self, rows: Array) -> Array:
        """By column: whether any of the `rows` depends on it."""
        return self.matrix[rows].any(axis=0)

    def solve(self, target: Array, columns: Array | bool = True) -> Array:
        """Return the least step in some `columns` that best changes the logs by `target`."""
        scale = self._spread * columns
        step = scale * np.linalg.lstsq(self.matrix * scale, target, rcond=1e-4)[0]
        return np.where(np.abs(step) > 1e-3 * np.abs(step).max(initial=0), step, 0.0)

    def scaling(self, rows: Array) -> Array | None:
        """Find a direction that multiplies the `rows` by one factor, and changes no other."""
        own = self.feeding(rows) & ~self.feeding(~rows)
        if not own.any():
            return None
        whole = [np.isin(np.arange(len(own)), variable) * own for variable in self._variables]
        for vector in (self.solve(1.0 * rows, own), *whole, *np.eye(len(own))[own]):
            size = (self.matrix @ vector)[rows].mean()
            if abs(size) > 1e-3 and np.ptp(self._change(0.3 * vector / size)[rows]) < 1e-11:
                return vector / size
        return None


def find_directions(
    taped: TapedModel, data: EncodedData, tape: Tape, recent: Array | None
) -> list[Direction]:
    """Find directions for density, the rates, the intercepts, the sigmas and then all the rest."""
    jacobian, found = Jacobian(taped, tape, recent), []
    if (vector := jacobian.scaling(jacobian.is_density)) is not None:
        found.append(Direction(("density",), DENSITY, vector))
    intercepts = np.isin(jacobian.names, _INTERCEPTS)  # Those that a rate scales are taken out.
    for source, process in enumerate(data.processes):
        rows = (jacobian.sources == source) & (jacobian.names == process.rate)
        if (vector := jacobian.scaling(rows)) is not None:
            found.append(Direction(("rate", source), RATE, vector, source=source))
            intercepts &= ~rows
    for source in np.unique(jacobian.sources[intercepts]):
        vector = jacobian.solve(1.0 * intercepts * (jacobian.sources == source))
        found.append(Direction(("intercept", source), WALK, vector))
    found += _sigma_directions(jacobian, data, intercepts)
    found = [direction for direction in found if direction.vector.any()]
    return found + _element_directions(jacobian, data, _columns_left(jacobian, found), recent)


def _sigma_directions(jacobian: Jacobian, data: EncodedData, intercepts: Array) -> list[Direction]:
    """Find a direction for each set of sources whose sigmas share a variable.

    It widens sigma and lowers the `intercepts`, so that the expected detections hold about steady.
    """
    sources, is_sigma, sharing, found = jacobian.sources, jacobian.is_sigma, set(), []
    for source in np.unique(sources[is_sigma]):
        columns = jacobian.feeding(is_sigma & (sources == source))
        sharing.add(tuple(np.unique(sources[is_sigma & jacobian.matrix[:, columns].any(axis=1)])))
    powers = np.array([data.processes[source].intercept_power for source in sources])
    for group in sorted(sharing):
        rows = np.isin(sources, group)
        vector = jacobian.solve(rows * (is_sigma + powers * intercepts))
        frequency = 2.0 if jacobian.feeding(is_sigma & rows).sum() == 1 else 1.0
        found.append(Direction(("sigma", *group), WALK, vector, frequency))
    return found


def _columns_left(jacobian: Jacobian, found: list[Direction]) -> Array:
    """By column: whether it affects a parameter, and has no direction to itself in `found`."""
    left, of_sigma = jacobian.matrix.any(axis=0), jacobian.feeding(jacobian.is_sigma)
    for direction in found:
        if np.count_nonzero(direction.vector) == 1:
            left &= direction.vector == 0
    return left & ~of_sigma if of_sigma.sum() == 1 else left


def _element_directions(
    jacobian: Jacobian, data: EncodedData, left: Array, recent: Array | None
) -> list[Direction]:
    """Make a direction for each of the columns that are `left`."""
    population, found = data.model_spec.population, []
    of_sigma = jacobian.feeding(jacobian.is_sigma)
    by_session = population.dims[population.abundance] == ("session",)
    for at in np.flatnonzero(left):
        sizes, vector = np.abs(jacobian.matrix[:, at]), np.eye(len(left))[at]
        scales = not sizes[~jacobian.is_density].any() and np.ptp(sizes[sizes > 0]) < 1e-6
        if of_sigma[at] and recent is not None and len(recent) >= _DRAWS_FOR_COVARIANCE:
            # A regression's slope takes its intercept along, so a well-known class's sigma stays.
            vector = of_sigma * np.atleast_2d(np.cov(recent.T))[at] + 1e-6 * vector
        vector = vector / np.abs(jacobian.matrix @ vector).max()
        role = DENSITY if scales and by_session else WALK
        direction = Direction(("element", at), role, vector, min(0.5, 2 / left.sum()))
        if of_sigma[at]:  # The centres follow sigma, so it needs several steps in each sweep.
            direction.frequency = direction.least_frequency = min(2.0, 3 / (of_sigma & left).sum())
        found.append(direction)
    return found


def encode_directions(
    directions: list[Direction], taped: TapedModel, data: EncodedData, tape: Tape
) -> list[TapeDirection]:
    """Work out what depends on each direction, in the form that the kernels use."""
    scaled_by = np.full(data.model_spec.size, -1)
    for source in (direction.source for direction in directions if direction.role == RATE):
        scaled_by[data.model_spec.sources[source].slices[str(data.processes[source].rate)]] = source
    population = data.model_spec.population
    densities = [
        population.density_positions(t, np.arange(one.n_cells)) for t, one, _ in population.strata
    ]
    encoded = []
    for direction in directions:
        inputs = np.flatnonzero(direction.vector)
        touched = taped.unrolled.downstream(inputs)
        positions = taped.positions[touched[taped.registers]]
        one = TapeDirection(
            tape=tape,
            role=_checked_role(direction, positions, scaled_by, densities),
            inputs=inputs,
            vector=direction.vector[inputs],
            reference=tape.registers[inputs[0]],
            instructions=np.flatnonzero(touched[taped.unrolled.instructions[:, 1]]),
            terms=taped.terms[touched[taped.terms]],
            positions=positions,
            registers=taped.registers[touched[taped.registers]],
            scaled_by=scaled_by[positions],
            changes_density=np.array([np.isin(cells, positions).any() for cells in densities]),
            process=direction.source,
            n_events=data.processes[direction.source].n_events,
            frequency=direction.frequency,
            width=2 / np.sqrt(sum(process.n_events for process in data.processes) + 4),
            rescales=np.zeros(0),
        )
        encoded.append(one)
    for one in encoded:
        one.rescales = np.flatnonzero([_may_rescale(one, other, encoded) for other in encoded])
    return encoded


def _checked_role(
    direction: Direction, positions: Array, scaled_by: Array, densities: list[Array]
) -> int:
    """Return WALK in place of a role that the parameters at `positions` do not bear out.

    The role came from a sample of derivatives at one point. A rate must change all of its process's
    rates, and density all the cells of some strata, and neither may change anything else.
    """
    if direction.role == RATE:
        expected = set(np.flatnonzero(scaled_by == direction.source))
    else:
        expected = {at for cells in densities if np.isin(cells, positions).any() for at in cells}
    return direction.role if set(positions) == expected else WALK


def _may_rescale(walk: TapeDirection, rate: TapeDirection, every: list[TapeDirection]) -> bool:
    """Whether a direction `walk` may take a direction `rate` along with it.

    It must not change those rates itself. Nor may `rate` share a term with it or with another rate,
    because they move one after another, and that term might rule out a point on the way.
    """
    if walk.role != WALK or rate.role != RATE or rate.process in walk.scaled_by:
        return False
    others = [walk, *(one for one in every if one.role == RATE and one is not rate)]
    return not any(np.isin(rate.terms, other.terms).any() for other in others)
