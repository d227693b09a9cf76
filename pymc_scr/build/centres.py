"""A named animal's centre, for the user's own terms."""

from typing import Any

import pymc as pm

from pymc_scr._support import check_choice, listing
from pymc_scr.data.spelling import label
from pymc_scr.latent.distributions import LatentRV


def centre_of(individual: Any, *, session: Any = None, name: str | None = None) -> Any:
    """Return a named animal's centre in the model in context, as a tensor of x and y.

    A term on it, such as a den's place, is honoured exactly. The population must be latent, and
    its block must have ended. `name` is the population's, if the model has several.

    Examples
    --------
    >>> pm.Normal("den", centre_of("F07"), 150, observed=[512300, 4410250])  # doctest: +SKIP
    """
    found = {
        rv.name.removesuffix("s").removesuffix("::"): rv
        for rv in pm.modelcontext(None).free_RVs
        if isinstance(rv.owner.op, LatentRV) and rv.owner.op.role == "s"
    }
    if not found:
        raise ValueError(
            "The model has no latent centres. Use method='augmented', as the marginal method "
            "integrates them out, and call this after any population's block has ended."
        )
    name = next(iter(found)) if name is None and len(found) == 1 else name
    check_choice("name", name, found)
    centres = found[name]
    population = centres.owner.op.population
    sessions = population.spec.sessions
    session = sessions[0] if session is None and len(sessions) == 1 else label(session)
    check_choice("session", session, sessions)
    names = population.data.roster.names[t := sessions.index(session)]
    if label(individual) not in names:
        raise ValueError(
            f"{individual!r} is not among the named animals, [{listing(names)}]. "
            "A single flank, or a label of a second catalogue, has no fixed centre."
        )
    slot = names.index(label(individual))
    return centres[t, slot] if len(sessions) > 1 else centres[slot]
