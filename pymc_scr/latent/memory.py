"""Working memory for a latent population."""

import numpy as np

from pymc_scr.identity.tables import Region
from pymc_scr.latent.state import Animals, State, Totals
from pymc_scr.observation.encoded import EncodedData


def new_state(data: EncodedData, region: Region) -> State:
    """Return a state with no animals in it."""
    population, roster = data.model_spec.population, data.roster
    capacity, n_sessions = int(population.M or 0), len(population.sessions)
    stride, n_pools = 2 * capacity + 3, len(data.pools.count)
    size, unowned = n_sessions * stride, np.full(len(data.fragments), -1)
    animals = Animals(
        capacity=capacity,
        stride=stride,
        augmented=population.abundance == "psi",
        n=np.zeros(n_sessions),
        n_named=np.array([len(names) for names in roster.names]),
        n_chosen=roster.n_chosen,
        n_passed_over=roster.n_passed_over,
        x=np.zeros(size),
        y=np.zeros(size),
        classes=np.zeros((size, len(population.marks))),
        head=np.full(size, -1),
        owner=unowned,
        next=unowned,
    )
    by_pool, by_pattern = np.zeros(n_pools), np.zeros(data.pools.pattern.max(initial=-1) + 1)
    return State(
        n_sessions=n_sessions,
        region=region,
        classes=data.classes,
        fragments=data.table,
        pools=data.pools,
        parameters=data.new_parameters(),
        animals=animals,
        totals=Totals(rate=by_pool, change=by_pool, fits=by_pattern),
        processes=[process.latent_kernel(n_pools) for process in data.processes],
        log_constant=data.log_constants.sum() + sum(p.log_constant for p in data.processes),
        spread=np.zeros(n_sessions),
        finest=np.zeros(n_sessions),
        order=np.zeros(capacity),
    )
