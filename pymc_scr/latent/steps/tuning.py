"""What a step learns while tuning: its directions, and how often each kind of move runs."""

from itertools import compress

import numpy as np

from pymc_scr._support import Array
from pymc_scr.latent.moves.chain import WALK, Chain
from pymc_scr.latent.steps.directions import Direction, encode_directions, find_directions
from pymc_scr.latent.steps.taped_model import TapedModel
from pymc_scr.observation.encoded import EncodedData

# These count tuning iterations.
PARAMETERS_ONLY = 15  # At first the animals are held, while the parameters come to suit them.
WINDOW = 50  # The frequencies and the number of sweeps change this often.
LEARNING, CYCLE = 300, 1000  # The tuner learns from the first 300 of each 1,000.

# These bound the number of sweeps. Costs are in sweeps of a single animal.
MIN_SWEEPS, MAX_SWEEPS = 2, 40
MAX_COST = 6000  # The most that an iteration may cost.
FIXED_COST = 150  # The cost of the rest of an iteration, NUTS included.
SHARE_OF_BEST = 0.7  # Fewer sweeps than the best number shorten the wait, for at most 4% of ESS/s.

# These are correlations between successive iterations.
FLOOR_CORRELATION = 0.1  # This much is put down to noise, or to modes that sweeps hardly cure.
HIGH_CORRELATION = 0.3  # Above this, a direction is moved more often.


def _correlation(traces: Array) -> Array:
    """Estimate the correlation between successive rows, by column."""
    jumps = np.mean(np.diff(traces, axis=0) ** 2, axis=0) + 1e-300
    return np.clip(1 - jumps / (2 * traces.var(axis=0) + 1e-300), 0.02, 0.95)


def _best_sweeps(decay: float, overhead: float) -> float:
    """Find the s with most effective draws, tanh(decay × s / 2), for its cost, s + overhead."""
    x = 1.0
    for _ in range(30):
        x = np.arcsinh(x + decay * overhead)
    return x / decay


class Tuner:
    """Adapts one chain. `sweeps` is the number in each iteration once tuning is over."""

    def __init__(self, taped: TapedModel, data: EncodedData, sweeps: int | None) -> None:
        self.taped, self.data, self.fixed_sweeps = taped, data, sweeps
        self.sweeps = sweeps or MIN_SWEEPS
        self._unrounded_sweeps = float(MIN_SWEEPS)
        self._history: list[Array] = []  # Each stratum's N, and then the movable variables.
        self._nuts_history: list[Array] = []  # The mean of each variable that is left to NUTS.
        self._directions: list[Direction] = []
        self._n_tuned = 0

    @property
    def parameters_only(self) -> bool:
        return self._n_tuned < PARAMETERS_ONLY

    @property
    def _learning(self) -> bool:
        return self._n_tuned % CYCLE < LEARNING

    def tuning_sweeps(self) -> int:
        """Return the sweeps for the next tuning iteration: few, if only NUTS is learning."""
        if self.parameters_only:
            return 10
        return self.sweeps if self._learning or self.fixed_sweeps else MIN_SWEEPS

    def set_directions(self, chain: Chain, recent: Array | None = None) -> None:
        """Give a chain the directions found at the mean of `recent` draws, or where its tape is.

        A direction that was found before keeps its tuned width and frequency.
        """
        if recent is not None:
            chain.tape.registers[: self.taped.n_movable] = recent.mean(axis=0)
        earlier = dict(zip((one.key for one in self._directions), chain.directions, strict=True))
        self._directions = find_directions(self.taped, self.data, chain.tape, recent)
        chain.directions = encode_directions(self._directions, self.taped, self.data, chain.tape)
        for direction, new in zip(self._directions, chain.directions, strict=True):
            if old := earlier.get(direction.key):
                new.width, new.frequency = old.width, old.frequency

    def learn(self, chain: Chain, point: dict[str, Array]) -> None:
        """Record a tuning iteration, and adapt the chain if that is due."""
        learning, self._n_tuned = self._learning, self._n_tuned + 1
        if not learning:
            return
        n, taped = chain.state.animals.n, self.taped
        self._nuts_history.append(np.array([np.mean(point[name]) for name in taped.left_to_nuts]))
        self._history.append(np.concatenate([n, chain.tape.registers[: taped.n_movable]]))
        count = len(self._history)
        if count != PARAMETERS_ONLY and count % (WINDOW // 2):
            return
        n_recent = min(max(count - PARAMETERS_ONLY, 5), max(count // 2, 35))
        sizes, variables = np.split(np.array(self._history[-n_recent:]), [len(n)], axis=1)
        chain.typical_n[:] = np.maximum(sizes.mean(axis=0), 10)
        if count in (PARAMETERS_ONLY, WINDOW, 2 * WINDOW, 4 * WINDOW, 8 * WINDOW):
            self.set_directions(chain, variables)
        if not count % WINDOW:
            of_n = float(_correlation(np.log1p(sizes.sum(axis=1))))
            slowest = self._tune_frequencies(chain, variables, of_n)
            if not self.fixed_sweeps:
                self._tune_sweeps(int(chain.typical_n.sum()), max(of_n, slowest))

    def _tune_frequencies(self, chain: Chain, variables: Array, of_n: float) -> float:
        """Move slow elements more often, and return the highest correlation that it cannot cure."""
        slowest = 0.0
        for direction, tuned in zip(self._directions, chain.directions, strict=True):
            correlation = float(_correlation(variables @ direction.vector))
            if direction.key[0] != "element" or tuned.frequency >= 1:
                slowest = max(slowest, correlation)
            if direction.key[0] == "element" and tuned.role == WALK:
                factor = 2 if correlation > max(HIGH_CORRELATION, of_n) else 0.6
                tuned.frequency = np.clip(tuned.frequency * factor, direction.least_frequency, 2)
        return slowest

    def _tune_sweeps(self, n_animals: int, correlation: float) -> None:
        """Move the number of sweeps towards the best, supposing that correlation decays with it."""
        curable = (correlation - FLOOR_CORRELATION) / (1 - FLOOR_CORRELATION)
        decay = -np.log(max(curable, 0.02)) / self.sweeps
        best = SHARE_OF_BEST * _best_sweeps(decay, FIXED_COST / n_animals)
        factor = np.clip(best / self._unrounded_sweeps, 0.6, 2.5)
        factor **= min(1, 3 * WINDOW / len(self._history))  # Later changes are smaller.
        # More sweeps cannot help while NUTS alone moves what N depends on.
        most = 4 if self.held_back() else np.clip(MAX_COST // n_animals, MIN_SWEEPS, MAX_SWEEPS)
        self._unrounded_sweeps = float(np.clip(self._unrounded_sweeps * factor, MIN_SWEEPS, most))
        self.sweeps = round(self._unrounded_sweeps)

    def held_back(self) -> dict[str, str]:
        """Return the slow variables that N follows, each with the reason why it is left to NUTS."""
        reasons, half = self.taped.left_to_nuts, len(self._history) // 2
        if half < WINDOW or not reasons:
            return {}
        n = np.log1p(np.array(self._history[half:])[:, : len(self.data.names)].sum(axis=1))
        traces = np.array(self._nuts_history[half:])
        with np.errstate(all="ignore"):
            tied = np.abs(np.nan_to_num(np.corrcoef(n, traces.T)[0, 1:])) > 0.6
        return dict(compress(reasons.items(), tied & (_correlation(traces) > 0.6)))
