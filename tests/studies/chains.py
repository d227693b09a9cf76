"""Short chains from `pm.sample`, against the enumeration of every way to own the fragments.

All parameters are held but the shared sigma, if there is one, and any variable that it bounds.
"""

from functools import cache
from itertools import product

import numpy as np
import pymc as pm
from scipy import signal, special, stats

from benchmarks.monte_carlo import mc_error
from tests import exact
from tests.studies.build import PRIOR_SD
from tests.studies.reference import MEASURED, Reference
from tests.studies.states import Animal
from tests.studies.study import SHARED_SIGMA
from tests.studies.subject import LATENT
from tests.studies.trial import holds

DRAWS = 1200
MOST_LOOSE = 6  # fragments without a name, in a session
QUADRATURE = 0.004  # the enumeration's relative error


def session_table(reference, session):
    """The weight of each N (rows) and n_detected (columns)."""
    own, slots = reference.account.sessions[session], reference.values["M"]
    named = [one for one in own.fragments if one.named]
    loose = [one for one in own.fragments if not one.named]

    @cache
    def integral(group):
        rows = sum(len(one.rows) for one in group)
        return reference.integral(session, list(group), 6 if rows > 8 else 3)

    by_count = np.zeros(
        (len(loose) + 1, len(own.fragments) + 1)
    )  # by nameless owners, and detected
    for owners in product(range(len(named) + 1), repeat=len(loose)):
        shares = [
            [x for x, at in zip(loose, owners, strict=True) if at == k]
            for k in range(len(named) + 1)
        ]
        groups = [(one, *share) for one, share in zip(named, shares, strict=False)]
        if weight := np.prod([integral(group) for group in groups]):
            detected = sum(Animal(session, group).detected for group in groups)
            for blocks in exact.partitions(shares[-1]):
                by_count[len(blocks), detected + len(blocks)] += weight * np.prod(
                    list(map(integral, blocks))
                )
    table = np.zeros((slots + 1, by_count.shape[1]))
    for nameless, size in product(range(len(by_count)), range(slots + 1)):
        if (unseen := size - len(named) - nameless) >= 0:
            ways = -special.gammaln([slots - size + 1, unseen + 1]).sum()  # to fill the slots
            log = ways + reference.log_size(session, size) + unseen * np.log(integral(()))
            table[size] += by_count[nameless] * np.exp(log)
    return table


def enumerated(reference):
    """The evidence, and the posterior means of N and n_detected over all sessions."""
    table = np.ones((1, 1))
    for session in reference.study.sessions:
        table = signal.convolve2d(table, session_table(reference, session))
    sizes, detected = np.indices(table.shape)
    table = table * np.exp(reference.log_terms(sizes, detected))
    means = {"N": sizes, "n_detected": detected}
    return table.sum(), {name: (table * x).sum() / table.sum() for name, x in means.items()}


def posterior_means(trial, values):
    values = {name: value for name, value in values.items() if name != "core"}
    if "shared_sigma" not in values:
        return enumerated(Reference(trial.study, values, trial.account))[1]
    weights, found = [], []
    for score in np.arange(-4.2, 4.3, 0.6 if trial.study.n_rows < 20 else 0.2):
        sigma = SHARED_SIGMA * np.exp(PRIOR_SD * score)
        reference = Reference(trial.study, values | {"shared_sigma": sigma}, trial.account)
        evidence, means = enumerated(reference)
        if measured := trial.study.terms.get("bounded"):
            core = stats.truncnorm(-measured / MEASURED, (sigma - measured) / MEASURED)
            evidence *= stats.norm.cdf(sigma, measured, MEASURED) / sigma
            means["core's squared error"] = core.moment(2) * MEASURED**2
        weights.append(evidence * stats.norm.pdf(score))
        found.append(means | {"shared_sigma": sigma})
    return {name: np.average([one[name] for one in found], weights=weights) for name in found[0]}


def can_be_enumerated(trial):
    loose = [len(own.fragments) - len(own.named) for own in trial.account.sessions.values()]
    continuous = sum(mark.endswith(("weight", "_individual")) for mark in trial.account.marks)
    free = "shared sigma" in trial.study.features
    return trial.latent and max(loose) + 2 * continuous + free <= MOST_LOOSE


@holds(6)
def chain_agrees_with_enumeration(trial, rng):
    if not can_be_enumerated(trial):
        return False
    point, reference, _ = trial.points[0]
    draw, values = trial.draw(point), reference.values
    free = [x for x in ("shared_sigma", "core") if x in draw]
    held = [rv.name for rv in trial.model.free_RVs if rv.name not in (*free, *LATENT)]
    posterior = pm.sample(
        DRAWS,
        tune=150,
        chains=1,
        model=pm.do(trial.model, {name: draw[name] for name in held}),
        var_names=[x for x in ("N", "n_detected", *free) if x in draw],
        random_seed=trial.seed,
        progressbar=False,
        compute_convergence_checks=False,
        nuts_sampler="pymc",
        compile_kwargs={"mode": "FAST_COMPILE"},
        **({"nuts": {"max_treedepth": 2}} if free else {}),
    ).posterior
    draws = {
        name: np.reshape(x.to_numpy(), (DRAWS, -1)).sum(axis=1) for name, x in posterior.items()
    }
    if "core" in draws:
        draws["core's squared error"] = (draws["core"] - trial.study.terms["bounded"]) ** 2
    for name, expected in posterior_means(trial, values).items():
        if name in draws:
            error = np.hypot(mc_error(draws[name]), QUADRATURE * expected)
            found = draws[name].mean()
            assert abs(found - expected) < 5 * error, (
                f"{name} is off: {found:.4g} ± {error:.2g}, not {expected:.4g}"
            )
