"""One population's update: from PyMC's point into the kernels, and back."""

from typing import Any, NamedTuple

import numpy as np

from pymc_scr._support import Array, check_whole
from pymc_scr.latent import slots
from pymc_scr.latent.moves import sweep
from pymc_scr.latent.moves.chain import Chain
from pymc_scr.latent.population import Population, Slots
from pymc_scr.latent.steps.graph import find_detections, other_terms
from pymc_scr.latent.steps.mapping import ModelMap
from pymc_scr.latent.steps.proportions import find_shares
from pymc_scr.latent.steps.terms import TermsAtWork, UserTerms
from pymc_scr.latent.steps.tuning import FEWEST, Tuner


class Report(NamedTuple):
    n_alive: int
    reached_capacity: bool
    sweeps: int
    tried: Array
    accepted: Array


class PopulationSampler:
    """Samples one population's latent variables, and moves its knobs along."""

    def __init__(
        self,
        model: Any,
        population: Population,
        assigned: list[Any],
        sweeps: int | None,
        point: dict[str, Array],
        compile_kwargs: dict[str, Any],
    ) -> None:
        node = find_detections(model, population, assigned).owner
        inputs = node.op.without_derived(node.inputs)[1:]
        parameters = inputs[: len(population.model_spec.entries)]
        self.population = population
        self.sweeps = None if sweeps is None else check_whole("sweeps", sweeps)
        self.names = [model.rvs_to_values[rv].name for rv in inputs[len(parameters) :]]
        latent = dict(zip(population.latent, inputs[len(parameters) :], strict=True))
        terms = other_terms(model, population)
        self.terms = UserTerms(model, population, latent, terms, compile_kwargs)
        self.shares = find_shares(model, population, parameters, terms)
        taken = {one.name for one in self.shares}
        self.map = ModelMap(model, population, parameters, terms, taken, point, compile_kwargs)
        self.reset()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_chain": None, "_terms": None}  # they hold addresses

    def reset(self) -> None:
        """Forget the chain. Its working memory is made in the process that runs it."""
        self._chain: Chain | None = None
        self.tuner = Tuner(self.map, self.shares, self.population.data, self.sweeps)

    def _new_chain(self, point: dict[str, Array]) -> Chain:
        population, state, data = (
            self.population,
            self.population.new_state(),
            self.population.data,
        )
        self.map.check(point)
        self._terms, tape = TermsAtWork(self.terms), self.map.unrolled.new_tape()
        self.map.load(point, tape, state.parameters.values)
        return Chain(
            state=state,
            directions=self.tuner.aim(tape),
            tables=population.tables,
            terms=self._terms.struct,
            sweeps=self.sweeps or FEWEST,
            births=population.n_clusters + 10,
            tried=np.zeros(5),
            accepted=np.zeros(5),
            cumulative=np.zeros(len(state.region.density)),
            weights=np.zeros(population.capacity + 1),
            by_fragment=np.zeros(len(data.fragments)),
            members=np.zeros(len(data.fragments), int),
            seen=np.zeros(len(population.spec.marks), int),
            by_process=np.zeros((len(data.processes), 2)),
            by_level=np.zeros(data.classes.levels.max(initial=0)),
        )

    def update(self, point: dict[str, Array], rng: np.random.Generator, tuning: bool) -> Report:
        """Replace the population and the movable variables in `point`."""
        population, new = self.population, self._chain is None
        chain = self._chain = self._chain or self._new_chain(point)
        state, current = chain.state, population.to_slots([point[name] for name in self.names])
        self.map.load(point, chain.directions.tape, state.parameters.values)
        if new and tuning and not self.terms.function:
            current = self._own_start(current, state.parameters.values, rng)
        if not slots.log_density(state, *current, False) > -np.inf:
            raise ValueError(
                "The model has no density at the sampler's present point. Check that every "
                "parameter is positive, that probabilities are below 1, and any initvals."
            )
        chain.tried[:] = chain.accepted[:] = 0
        sweeps = self.tuner.sweeps(chain) if tuning else chain.sweeps
        self._terms.begin(point)
        sweep.advance(chain, rng, sweeps, tuning, tuning and self.tuner.settling)
        self._terms.end()

        drawn = Slots(*map(np.empty_like, current))
        sweep.store(chain, rng, *drawn)
        point.update(zip(self.names, population.from_slots(drawn), strict=True))
        self.map.store(chain.directions.tape.registers, point)
        point.update({one.name: one.write(state.parameters.values) for one in self.shares})
        n = state.animals.n
        if tuning:
            self.tuner.learn(chain, point)
        full = bool(chain.overflowed or n.max() == population.capacity)
        return Report(int(n.sum()), full, sweeps, chain.tried, chain.accepted)

    def _own_start(self, given: Slots, values: Array, rng: np.random.Generator) -> Slots:
        """PyMC starts all chains at one support point. Give this one its own, for R-hat's sake."""
        population = self.population
        if not all(map(np.array_equal, given, population.settle(population.support, values))):
            return given  # the user's initvals
        return population.settle(population.start(rng), values)
