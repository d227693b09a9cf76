"""One population's update: from PyMC's point into the kernels, and back."""

from typing import Any, NamedTuple

import numpy as np

from pymc_scr._support import Array, check_whole
from pymc_scr.distributions.population import Population, Slots
from pymc_scr.kernels import slots, sweep
from pymc_scr.kernels.chain import Chain
from pymc_scr.steps.graph import find_detections, parents
from pymc_scr.steps.knobs import encode_knobs, find_knobs, find_shares
from pymc_scr.steps.terms import TermsAtWork, UserTerms

SETTLING = 15  # tuning iterations in which the parameters come to the starting population
WINDOW = 100  # tuning iterations between changes to the number of sweeps
WORK = 6000  # animal-sweeps that an iteration may take


class Report(NamedTuple):
    n_alive: int
    reached_capacity: bool
    sweeps: int
    tried: Array
    accepted: Array


class Block:
    """Samples one population's latent variables, and moves its knobs along."""

    def __init__(
        self,
        model: Any,
        population: Population,
        assigned: list[Any],
        sweeps: int | None,
        compile_kwargs: dict[str, Any],
    ) -> None:
        inputs = find_detections(model, population, assigned).owner.inputs[1:]
        parameters = inputs[: len(population.whole.entries)]
        self.population = population
        self.sweeps = None if sweeps is None else check_whole("sweeps", sweeps)
        self.names = [model.rvs_to_values[rv].name for rv in inputs[len(parameters) :]]
        latent = dict(zip(population.latent, inputs[len(parameters) :], strict=True))
        self.terms = UserTerms(model, population, latent, compile_kwargs)
        self.knobs = find_knobs(model, population, parameters)
        self.shares = find_shares(model, population, parameters)
        needed = [model.rvs_to_values[rv] for rv in model.free_RVs]
        needed = [v for v in needed if v.name not in self.names]
        self.inputs = [value.name for value in needed]
        self.parameters = model.compile_fn(
            model.replace_rvs_by_values(parameters),
            inputs=needed,
            point_fn=False,
            on_unused_input="ignore",
            **compile_kwargs,
        )
        self.parameters.trust_input = True
        # More sweeps cannot help while NUTS alone moves what N depends on.
        moved = {entry.key for knob in self.knobs for entry in knob.users}
        slow = any(
            entry.name in ("density", "psi", "sigma")
            and entry.key not in moved
            and parents(model, [x])
            for entry, x in zip(population.whole.entries, parameters, strict=True)
        )
        self.most_sweeps = 4 if slow else 40
        self.reset()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_chain": None, "_terms": None}  # they hold addresses

    def reset(self) -> None:
        """Forget the chain. Its working memory is made in the process that runs it."""
        self._chain: Chain | None = None
        self._history: list[Array] = []
        self._pace = 2.0  # the sweeps, before rounding

    def _new_chain(self) -> Chain:
        population, state, design = (
            self.population,
            self.population.new_state(),
            self.population.design,
        )
        self._terms = TermsAtWork(self.terms)
        return Chain(
            state=state,
            knobs=encode_knobs(self.knobs, self.shares, design),
            guides=population.guides,
            terms=self._terms.struct,
            sweeps=self.sweeps or 2,
            births=population.n_clusters + 10,
            tried=np.zeros(5),
            accepted=np.zeros(5),
            cumulative=np.zeros(len(state.region.density)),
            weights=np.zeros(population.capacity + 1),
            by_fragment=np.zeros(len(design.fragments)),
            members=np.zeros(len(design.fragments), int),
            seen=np.zeros(len(population.spec.marks), int),
            by_level=np.zeros(design.classes.levels.max(initial=0)),
            saved=np.zeros(design.whole.size + len(self.knobs) + len(design.processes)),
        )

    def update(self, point: dict[str, Array], rng: np.random.Generator, tuning: bool) -> Report:
        """Replace the population and the knobs in `point`."""
        population = self.population
        parameters = self.parameters(*[np.asarray(point[name]) for name in self.inputs])
        current = population.to_slots([point[name] for name in self.names])
        if self._chain is None:
            self._chain = self._new_chain()
            if tuning and not self.terms.function:
                current = self._own_start(current, parameters, rng)
        chain, state = self._chain, self._chain.state
        population.whole.load(state.parameters.values, parameters)
        if not slots.log_density(state, *current, False) > -np.inf:
            raise ValueError(
                "The model has no density at the sampler's present point. Check that every "
                "parameter is positive, that probabilities are below 1, and any initvals."
            )
        for at, knob in enumerate(self.knobs):
            chain.knobs.value[at] = knob.read(point[knob.name].flat[knob.element])
        before = chain.knobs.value.copy()
        chain.tried[:] = chain.accepted[:] = 0
        chain.tuning, chain.overflowed, sweeps = tuning, False, chain.sweeps
        settling = tuning and len(self._history) < SETTLING
        chain.sweeps = 10 if settling else sweeps
        self._terms.begin(point)
        sweep.advance(chain, rng, settling)
        self._terms.end()
        chain.sweeps = sweeps

        drawn = Slots(*map(np.empty_like, current))
        sweep.store(chain, rng, *drawn)
        point.update(zip(self.names, population.from_slots(drawn), strict=True))
        for knob, old, new in zip(self.knobs, before, chain.knobs.value, strict=True):
            if new != old:
                point[knob.name] = np.array(point[knob.name])
                point[knob.name].flat[knob.element] = knob.write(new)
        point.update({one.name: one.write(state.parameters.values) for one in self.shares})
        n = state.animals.n
        if tuning:
            self._tune(chain, n)
        full = bool(chain.overflowed or n.max() == population.capacity)
        return Report(int(n.sum()), full, sweeps, chain.tried, chain.accepted)

    def _own_start(self, given: Slots, parameters: list[Array], rng: np.random.Generator) -> Slots:
        """PyMC starts all chains at one support point. Give this one its own, for R-hat's sake."""
        population = self.population
        values = population.whole.flatten(parameters)
        if not all(map(np.array_equal, given, population.settle(population.support, values))):
            return given  # the user's initvals
        return population.settle(population.start(rng), values)

    def _tune(self, chain: Chain, n: Array) -> None:
        """Aim the sweeps at a correlation of 0.2 between iterations, in N and every knob."""
        self._history.append(np.concatenate([n, chain.knobs.value]))
        if len(self._history) % (WINDOW // 4):
            return
        recent = np.array(self._history[-(WINDOW - SETTLING) :])
        chain.births[:] = np.maximum(recent[:, : len(n)].mean(axis=0), 10)
        if self.sweeps or len(self._history) % WINDOW:
            return
        traces = np.log(np.column_stack([recent[:, : len(n)].sum(axis=1) + 1, recent[:, len(n) :]]))
        jumps = np.mean((traces[1:] - traces[:-1]) ** 2, axis=0) + 1e-300
        correlation = np.clip(1 - jumps / (2 * traces.var(axis=0) + 1e-300), 0.02, 0.95).max()
        factor = np.clip(np.log(0.2) / np.log(correlation), 0.6, 3.0)
        factor **= min(1, 2 * WINDOW / len(self._history))  # so that noise averages out
        most = min(self.most_sweeps, max(2, WORK // int(chain.births.sum())))
        self._pace = float(np.clip(self._pace * factor, 2, most))
        chain.sweeps = round(self._pace)
