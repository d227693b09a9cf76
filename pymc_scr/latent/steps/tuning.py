"""What a step learns while tuning: where its knobs point, and how often each kind of move runs."""

import numpy as np

from pymc_scr._support import Array
from pymc_scr.graph.tape import Tape
from pymc_scr.latent.moves.chain import WALK, Chain, Directions
from pymc_scr.latent.steps.directions import Aim, Direction, encode_directions
from pymc_scr.latent.steps.mapping import ModelMap
from pymc_scr.latent.steps.proportions import Shares
from pymc_scr.observation.encoded import EncodedData

SETTLING = 15  # tuning iterations in which the parameters come to the starting population
WINDOW = 50  # tuning iterations between changes
LESSON, CYCLE = 300, 1000  # the tuner learns from the first 300 iterations of each 1,000
FEWEST = 2  # sweeps: enough for the other tuning iterations, from which only NUTS learns
THRIFT = 0.7  # of the best number of sweeps: a shorter wait, for at most 4% of the rate
WORK = 6000  # animal-sweeps that an iteration may take
OVERHEAD = 150  # animal-sweeps that cost as much as the rest of an iteration, NUTS included
STUBBORN = 0.1  # of a correlation between iterations: noise, or modes that sweeps hardly cure
SLOW = 0.3  # a correlation between iterations past which a knob is turned more often


def _correlation(traces: Array) -> Array:
    """Between successive rows, by column."""
    jumps = np.mean(np.diff(traces, axis=0) ** 2, axis=0) + 1e-300
    return np.clip(1 - jumps / (2 * traces.var(axis=0) + 1e-300), 0.02, 0.95)


def _best_sweeps(decay: float, overhead: float) -> float:
    """The s that gives most effective draws, tanh(decay × s / 2), for its cost, s + overhead."""
    x = 1.0
    for _ in range(30):
        x = np.arcsinh(x + decay * overhead)
    return x / decay


class Tuner:
    def __init__(
        self, model_map: ModelMap, shares: list[Shares], data: EncodedData, sweeps: int | None
    ) -> None:
        self.map, self.shares, self.data, self.fixed_sweeps = model_map, shares, data, sweeps
        self.history: list[Array] = []  # each session's N, and then the movable variables
        self.left: list[Array] = []  # the other variables
        self._directions: list[Direction] = []
        self._pace = float(FEWEST)  # the sweeps, before rounding
        self._n_tuned = 0

    @property
    def settling(self) -> bool:
        return self._n_tuned < SETTLING

    @property
    def _learning(self) -> bool:
        return self._n_tuned % CYCLE < LESSON

    def sweeps(self, chain: Chain) -> int:
        """For the next tuning iteration."""
        if self.settling:
            return 10
        return chain.sweeps if self._learning or self.fixed_sweeps else FEWEST

    def aim(
        self, tape: Tape, before: Directions | None = None, recent: Array | None = None
    ) -> Directions:
        """Aim at the mean of recent draws, or else at the tape's inputs. Keep what was tuned."""
        if recent is not None:
            tape.registers[: self.map.n_movable] = recent.mean(axis=0)
        earlier = {direction.key: at for at, direction in enumerate(self._directions)}
        self._directions = Aim(self.map, self.data, tape, recent).directions()
        directions = encode_directions(self._directions, self.map, self.shares, self.data, tape)
        for at, direction in enumerate(self._directions):
            if before is not None and (old := earlier.get(direction.key)) is not None:
                directions.width[at], directions.chance[at] = before.width[old], before.chance[old]
        return directions

    def learn(self, chain: Chain, point: dict[str, Array]) -> None:
        learning, self._n_tuned = self._learning, self._n_tuned + 1
        if not learning:
            return
        n, tape = chain.state.animals.n, chain.directions.tape
        self.left.append(np.array([np.mean(point[name]) for name in self.map.left]))
        self.history.append(np.concatenate([n, tape.registers[: self.map.n_movable]]))
        count = len(self.history)
        if count != SETTLING and count % (WINDOW // 2):
            return
        recent = np.array(self.history[-min(max(count - SETTLING, 5), max(count // 2, 35)) :])
        sizes, variables = np.split(recent, [len(n)], axis=1)
        chain.births[:] = np.maximum(sizes.mean(axis=0), 10)
        if count == SETTLING or (count // WINDOW in (1, 2, 4, 8) and not count % WINDOW):
            chain.directions = self.aim(tape, chain.directions, variables)
        if not count % WINDOW:
            of_n = float(_correlation(np.log1p(sizes.sum(axis=1))))
            slowest = self._tune_chances(chain, variables, of_n)
            if not self.fixed_sweeps:
                self._tune_sweeps(chain, max(of_n, slowest))

    def _tune_chances(self, chain: Chain, variables: Array, of_n: float) -> float:
        """Turn slow elements more often. Returns the highest correlation that this cannot cure."""
        slowest = 0.0
        for at, direction in enumerate(self._directions):
            own = float(_correlation(variables @ direction.vector))
            if direction.key[0] != "element" or chain.directions.chance[at] >= 1:
                slowest = max(slowest, own)
            if direction.key[0] == "element" and chain.directions.role[at] == WALK:
                wanted = own > max(SLOW, of_n)
                chain.directions.chance[at] = np.clip(
                    chain.directions.chance[at] * (2 if wanted else 0.6), direction.least, 2
                )
        return slowest

    def _tune_sweeps(self, chain: Chain, correlation: float) -> None:
        decay = -np.log(max((correlation - STUBBORN) / (1 - STUBBORN), 0.02)) / chain.sweeps
        best = THRIFT * _best_sweeps(decay, OVERHEAD / chain.births.sum())
        factor = np.clip(best / self._pace, 0.6, 2.5)
        factor **= min(1, 3 * WINDOW / len(self.history))  # so that noise averages out
        # More sweeps cannot help while NUTS alone moves what N depends on.
        most = 4 if self.held_back() else min(40, max(FEWEST, WORK // int(chain.births.sum())))
        self._pace = float(np.clip(self._pace * factor, FEWEST, most))
        chain.sweeps = round(self._pace)

    def held_back(self) -> list[str]:
        """The variables left to NUTS that are slow, and that N follows."""
        if len(self.history) < 2 * WINDOW or not self.map.left:
            return []
        half = len(self.history) // 2
        n = np.log1p(np.array(self.history[half:])[:, : len(self.data.names)].sum(axis=1))
        traces = np.array(self.left[half:])
        with np.errstate(all="ignore"):
            tied = np.abs(np.nan_to_num(np.corrcoef(n, traces.T)[0, 1:])) > 0.6
        return [
            name
            for name, slow in zip(self.map.left, tied & (_correlation(traces) > 0.6), strict=True)
            if slow
        ]
