"""Working memory for a latent population."""

import numpy as np

from pymc_scr.latent.state import Animals, Region, State
from pymc_scr.observation.encoded import EncodedData
from pymc_scr.observation.interface import FocalAnimal, Totals


def new_state(data: EncodedData, region: Region) -> State:
    """Return a state with no animals in it."""
    population = data.model_spec.population
    capacity, n_strata = int(population.M or 0), len(population.strata)
    # A stratum has places for M living animals, as many again that are proposed, and three spare.
    stride, n_pools = 2 * capacity + 3, len(data.pools.count)
    size, unowned = n_strata * stride, np.full(len(data.fragments), -1)
    animals = Animals(
        capacity=capacity,
        stride=stride,
        binomial=population.abundance == "psi",
        n=np.zeros(n_strata),
        n_named=np.array([len(names) for names in data.names]),
        n_chosen=data.n_chosen,
        n_passed_over=data.account.fieldwork.n_passed_over,
        x=np.zeros(size),
        y=np.zeros(size),
        classes=np.zeros((size, len(population.marks))),
        head=np.full(size, -1),
        owner=unowned,
        next=unowned,
    )
    by_pool, by_pattern = np.zeros(n_pools), np.zeros(data.pools.pattern.max(initial=-1) + 1)
    totals = Totals(rate=by_pool, change=by_pool, fits=by_pattern)
    parameters, by_process = data.new_parameters(), np.zeros(len(data.processes))
    focal = FocalAnimal(parameters=parameters, fragments=unowned, pools=data.pools, totals=totals)
    return State(
        n_strata=n_strata,
        session=np.array([stratum.session for stratum in population.strata]),
        region=region,
        classes=data.classes,
        fragments=data.table,
        pools=data.pools,
        parameters=parameters,
        animals=animals,
        totals=totals,
        processes=[process.latent_kernel(n_pools) for process in data.processes],
        focal=focal,
        by_cell=any(process.by_cell for process in data.processes),
        expected=by_process,
        expected_change=by_process,
        log_constant=data.log_constants.sum() + sum(p.log_constant for p in data.processes),
        scales=data.new_scales(),
        spread=np.zeros(n_strata),
        finest=np.zeros(n_strata),
        order=np.zeros(capacity),
    )
