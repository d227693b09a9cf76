"""One population's update: from PyMC's point into the kernels, and back."""

from typing import Any

import numpy as np

from pymc_scr._support import Array, check_whole
from pymc_scr.latent import slots
from pymc_scr.latent.moves import sweep
from pymc_scr.latent.moves.chain import MOVE_NAMES, Chain, Scratch, Statistics
from pymc_scr.latent.population import Population, Slots
from pymc_scr.latent.steps.graph import find_detections, other_terms
from pymc_scr.latent.steps.proportions import find_conjugate_proportions
from pymc_scr.latent.steps.taped_model import TapedModel
from pymc_scr.latent.steps.terms import TermsCallback, UserTerms
from pymc_scr.latent.steps.tuning import Tuner


class PopulationSampler:
    """Samples one population's latent variables, and moves its parameters between the sweeps."""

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
        latent = dict(zip(population.latent, inputs[len(parameters) :], strict=True))
        self.population = population
        self.sweeps = None if sweeps is None else check_whole("sweeps", sweeps)
        self.names = [model.rvs_to_values[rv].name for rv in latent.values()]
        terms = other_terms(model, population)
        self.terms = UserTerms(model, population, latent, terms, compile_kwargs)
        self.proportions = find_conjugate_proportions(model, population, parameters, terms)
        taken = {one.name for one in self.proportions}
        self.taped = TapedModel(model, population, parameters, terms, taken, point, compile_kwargs)
        self.reset()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_chain": None, "_callback": None}  # They hold addresses.

    def reset(self) -> None:
        """Forget the chain. Its working memory is made in the process that runs it."""
        self._chain: Chain | None = None
        self.tuner = Tuner(self.taped, self.population.data, self.sweeps)

    def _new_chain(self, point: dict[str, Array]) -> Chain:
        population, state = self.population, self.population.new_state()
        self.taped.check(point)
        self._callback, by_move = TermsCallback(self.terms), np.zeros(len(MOVE_NAMES))
        chain = Chain(
            state=state,
            tape=self.taped.unrolled.new_tape(),
            directions=[],
            concentration=np.zeros(population.model_spec.size),
            terms=self._callback.struct,
            schedule=population.schedule,
            tables=population.tables,
            typical_n=population.n_clusters + 10,
            statistics=Statistics(tried=by_move, accepted=by_move),
            scratch=_new_scratch(population),
        )
        for one in self.proportions:
            chain.concentration[one.place] = one.concentration
        self.taped.load(point, chain.tape, state.parameters.values)
        self.tuner.set_directions(chain)
        return chain

    def update(self, point: dict[str, Array], rng: np.random.Generator, tuning: bool) -> Statistics:
        """Replace the population and the movable variables in `point`."""
        population, new = self.population, self._chain is None
        chain = self._chain = self._chain or self._new_chain(point)
        values = chain.state.parameters.values
        current = population.to_slots([point[name] for name in self.names])
        self.taped.load(point, chain.tape, values)
        if new and tuning and not self.terms.function:
            current = self._own_start(current, values, rng)
        if not slots.log_density(chain.state, *current, False) > -np.inf:
            raise ValueError(
                "The model has no density at the sampler's present point. Check that every "
                "parameter is positive, that probabilities are below 1, and any initvals."
            )
        sweeps = self.tuner.tuning_sweeps() if tuning else self.tuner.sweeps
        self._callback.begin(point)
        sweep.advance(chain, rng, sweeps, tuning, tuning and self.tuner.parameters_only)
        self._callback.end()

        drawn = Slots(*map(np.empty_like, current))
        sweep.store(chain, rng, *drawn)
        point.update(zip(self.names, population.from_slots(drawn), strict=True))
        self.taped.store(chain.tape.registers, point)
        point.update({one.name: one.transformed(values) for one in self.proportions})
        if tuning:
            self.tuner.learn(chain, point)
        return chain.statistics

    def _own_start(self, given: Slots, values: Array, rng: np.random.Generator) -> Slots:
        """Draw this chain's own start, for R-hat's sake, unless the user gave initial values."""
        population = self.population
        default = population.make_possible(population.support, values)
        if not all(map(np.array_equal, given, default)):
            return given
        return population.make_possible(population.start(rng), values)


def _new_scratch(population: Population) -> Scratch:
    levels, by_fragment = population.data.classes.levels, np.zeros(len(population.data.fragments))
    return Scratch(
        cumulative_density=np.zeros(len(population.region.density)),
        nearness=np.zeros(population.capacity + 1),
        members=by_fragment,
        old_owner=by_fragment,
        threshold=by_fragment,
        seen_level=np.zeros(len(levels)),
        by_level=np.zeros(levels.max(initial=0)),
    )
