"""A named animal's centre, for the user's own terms."""

from typing import Any

import pymc as pm

from pymc_scr._support import check_choice, listing
from pymc_scr.data.spelling import label
from pymc_scr.latent.distributions import LatentRV


def centre_of(individual: Any, *, session: Any = None, name: str | None = None) -> Any:
    """Return a named animal's activity centre in the model in context.

    A term on it, such as a den's place, is honoured exactly. The population must be latent, and
    its block must have ended.

    Parameters
    ----------
    individual : str or int
        The animal's label.
    session : str or int, optional
        The session's label, if the population has several.
    name : str, optional
        The population's name, if the model has several.

    Returns
    -------
    TensorVariable
        The centre's x and y.

    Examples
    --------
    >>> import pymc as pm, pymc_scr as scr
    >>> design = scr.simulate.grid(6, 6, 1.0, "count", n_occasions=5)
    >>> space = scr.StateSpace.rectangle(design, 2)
    >>> survey, _ = scr.simulate.scr(design, space, N=40, lam0=0.2, sigma=0.6, seed=1)
    >>> animal = survey.detections["individual"].iloc[0]
    >>> with scr.scr_model(survey, space, method="latent"):
    ...     den = pm.Normal("den", scr.centre_of(animal), 0.3, observed=[2.0, 3.0])
    """
    found = {
        rv.name.removesuffix("s").removesuffix("::"): rv
        for rv in pm.modelcontext(None).free_RVs
        if isinstance(rv.owner.op, LatentRV) and rv.owner.op.role == "s"
    }
    if not found:
        raise ValueError(
            "The model has no latent centres. Use method='latent', as the marginal method "
            "integrates them out, and call this after any population's block has ended."
        )
    name = next(iter(found)) if name is None and len(found) == 1 else name
    check_choice("name", name, found)
    centres = found[name]
    population = centres.owner.op.population
    sessions = population.spec.sessions
    session = sessions[0] if session is None and len(sessions) == 1 else label(session)
    check_choice("session", session, sessions)
    g = population.spec.stratum_of[sessions.index(session)]
    names = population.data.names[g]
    if label(individual) not in names:
        raise ValueError(
            f"{individual!r} is not among the named animals, [{listing(names)}]. "
            "A single flank, or a label of a second catalogue, has no fixed centre."
        )
    slot = names.index(label(individual))
    return centres[g, slot] if len(sessions) > 1 else centres[slot]
