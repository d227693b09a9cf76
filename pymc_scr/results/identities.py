"""Who was who: the posterior of the latent identities."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pymc_scr._support import Array, check_probability, listing
from pymc_scr.data.sides import history_sides
from pymc_scr.identity.claims import WHOLE, Key
from pymc_scr.observation.common.records import Records
from pymc_scr.results.fit import Fit
from pymc_scr.results.help import with_shared_help

MOST_PAIRED = 10_000
NO_PARTNER = "no partner"


def together(sessions: Array, owners: Array) -> sparse.csr_array:
    """Return the share of draws in which each two entries of `identity` have one owner."""
    n_draws, n = owners.shape
    # Each combination of a draw, a session and a slot gets a number, and so a column of `owns`.
    draw_and_session = np.arange(n_draws)[:, None] * (sessions.max() + 1) + sessions
    animal = draw_and_session * (owners.max() + 1) + owners
    column = np.unique(animal.ravel(), return_inverse=True)[1]
    owns = sparse.csr_array((np.ones(owners.size), (np.tile(np.arange(n), n_draws), column)))
    return (owns @ owns.T) / n_draws


@with_shared_help
def same_animal(
    idata: Any, among: Sequence[Hashable] | None = None, *, name: str | None = None
) -> pd.DataFrame:
    """Return the probability that each two detections, cues or histories are of one animal.

    Parameters
    ----------
    name : str, optional
        The population, if there are several. All of its records are compared, under labels such as
        ``"cameras: 12"`` if it has several surveys. A survey's name gives only that survey's.

    Returns
    -------
    DataFrame
        A symmetric matrix over the records whose owners are latent. Detections are labelled by
        their index in ``survey.detections``.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_scr as scr
    >>> design = scr.simulate.grid(5, 5, 1.0, "count", n_occasions=5, units="km")
    >>> space = scr.StateSpace.rectangle(design, buffer=2, spacing=0.5)
    >>> survey, truth = scr.simulate.latent_id(design, space, N=20, lam0=0.4, sigma=0.5, seed=1)
    >>> with scr.latent_id_model(survey, space, lam0=0.4, sigma=0.5):  # fixed, for a short example
    ...     idata = pm.sample(200, tune=200, chains=1, random_seed=1, progressbar=False)
    >>> scr.same_animal(idata, among=[0, 1, 2]).shape
    (3, 3)
    """
    fit = Fit(idata, name)
    labels, sessions, owners = fit.owners(fit.chosen)
    index = pd.Index(labels)
    among = None if among is None else [one if one in index else str(one) for one in among]
    at = np.arange(len(index)) if among is None else index.get_indexer(pd.Index(among))
    if (at < 0).any():
        lacking = [label for label in among or () if label not in index]
        raise ValueError(f"The fit has no {listing(lacking)}. Its labels are {listing(labels)}.")
    if len(at) > MOST_PAIRED:
        raise ValueError(f"{len(at):,} detections make too many pairs. Pick some with among=.")
    return pd.DataFrame(together(sessions[at], owners[:, at]).toarray(), index[at], index[at])


@with_shared_help
def owner_probabilities(idata: Any, *, name: str | None = None) -> pd.DataFrame:
    """Return the probability that each detection is each named animal's, or a new animal's.

    Parameters
    ----------

    Returns
    -------
    DataFrame
        A row for each detection, cue or history whose owner is latent, and a column for each named
        animal. A last column, ``"new"``, completes each row to 1.
    """
    fit = Fit(idata, name)
    labels, sessions, owners = fit.owners(fit.chosen)
    columns = list(dict.fromkeys(animal for names in fit.saved.names for animal in names))
    table = np.zeros((len(labels), len(columns) + 1))
    for t, names in enumerate(fit.saved.names):
        column = np.array([*pd.Index(columns).get_indexer(pd.Index(names)), len(columns)], int)
        for event in np.flatnonzero(sessions == t):
            owner = column[np.minimum(owners[:, event], len(names))]
            table[event] = np.bincount(owner, minlength=len(columns) + 1) / fit.n_draws
    return pd.DataFrame(table, labels, [*columns, "new"])


@with_shared_help
def true_counts(idata: Any, *, prob: float = 0.95, name: str | None = None) -> pd.DataFrame:
    """Return the true counts of a `random_thinning_model`'s fit, by animal, detector and occasion.

    Parameters
    ----------

    Returns
    -------
    DataFrame
        Each row has the count that was ``identified``, and the posterior ``mean``, ``lower`` and
        ``upper`` of the true one. Animals with no label in the survey's catalogue are summed as
        ``"new"``. Counts that are zero in every draw are left out.

    References
    ----------
    Jiménez et al. (2021). Spatial capture-recapture with random thinning for unidentified
    encounters. *Ecology and Evolution*.
    """
    check_probability("prob", prob)
    fit = Fit(idata, name)
    source = fit.survey_source
    if "theta" not in source.dims:
        raise ValueError(f"true_counts needs a fit of random_thinning_model, not {source.factory}.")
    records = Records(source)
    identified = records.frame.groupby(["t", "individual", "j", "k"])["count"].sum().to_dict()
    counts = {key: np.full(fit.n_draws, count) for key, count in identified.items()}
    for key, owned in _unidentified_owners(fit, records):
        counts[key] = counts.get(key, 0) + owned
    rows = []
    for t, animal, j, k in sorted(counts):
        draws, session = counts[t, animal, j, k], source.sessions[t]
        interval = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], method="inverted_cdf")
        place = session.label, animal, session.detectors[j], k + 1
        rows.append((*place, identified.get((t, animal, j, k), 0), draws.mean(), *interval))
    places = ["session", "individual", "detector", "occasion"]
    table = pd.DataFrame(rows, columns=[*places, "identified", "mean", "lower", "upper"])
    if (records.frame["k"] < 0).any():
        del table["occasion"]
    return table if len(source.sessions) > 1 else table.drop(columns="session")


def _unidentified_owners(fit: Fit, records: Records) -> Iterator[tuple[Any, Array]]:
    """For each unidentified sample and owner: yield ``(t, label, j, k)``, and in which draws."""
    source, frame = fit.survey_source, records.frame
    rows = [row for _, row in records.singles(frame["individual"].isna())]
    owners = fit.owners(source)[2][:, : len(rows)].T if rows else np.zeros((0, 0), int)
    labelled = _labelled_slots(fit, source.catalogue)
    for (t, j, k), slots in zip(frame[["t", "j", "k"]].to_numpy()[rows], owners, strict=True):
        unclaimed = np.ones(fit.n_draws, bool)
        for animal, own in (*labelled[t].items(), ("new", slots)):
            if (owned := unclaimed & (slots == own)).any():
                yield (t, animal, j, k), owned
                unclaimed &= ~owned


def _labelled_slots(fit: Fit, catalogue: str | None) -> list[dict[str, Array]]:
    """Return the draws of the slot of each of a catalogue's animals, by session and label.

    Single flanks are left out.
    """
    found: list[dict[str, Array]] = [{} for _ in fit.names]
    for key, animal in fit.account.animals.items():
        named = catalogue == fit.account.catalogue and key.label in fit.names[key.stratum]
        if key.catalogue == catalogue and (named or (animal.slot < 0 and animal.side == WHOLE)):
            found[key.stratum][key.label] = fit.slots(key)
    return found


@with_shared_help
def flank_matches(idata: Any, *, name: str | None = None) -> pd.DataFrame:
    """Return the probability that each left flank matches each right one, in a `spim_model`'s fit.

    Parameters
    ----------

    Returns
    -------
    DataFrame
        Left histories (rows) by right ones (columns). A last row and column, ``"no partner"``,
        complete each history's probabilities to 1.
    """
    fit = Fit(idata, name)
    source = fit.survey_source
    if source.survey.kind != "flank":
        raise ValueError(f"flank_matches needs a fit of spim_model, not {source.factory}.")
    sides = history_sides(source.survey).to_numpy()
    side = np.array([sides[rows[0]] for _, _, rows in Records(source).by("individual")])
    table = same_animal(idata, name=fit.naming(source).name).loc[side == "left", side == "right"]
    alone_left, alone_right = 1 - table.sum(axis=1), 1 - table.sum(axis=0)
    table = table.assign(**{NO_PARTNER: alone_left})
    table.loc[NO_PARTNER] = alone_right
    return table.clip(lower=0).rename_axis(index="left", columns="right")


@with_shared_help
def catalogue_matches(
    idata: Any, between: Sequence[str | None] | None = None, *, name: str | None = None
) -> pd.DataFrame:
    """Return the probability that each label of one catalogue matches each label of another.

    Parameters
    ----------

    Returns
    -------
    DataFrame
        The first catalogue's labels (rows) by the second's (columns). A last row and column,
        ``"no partner"``, have the chance of matching none of the others.
    """
    fit = Fit(idata, name)
    catalogues = list(dict.fromkeys(alias.catalogue for alias in fit.saved.aliases))
    pair = catalogues if between is None else list(between)
    if len(catalogues) < 2:
        raise ValueError("catalogue_matches needs a population with labels in two catalogues.")
    if len(set(pair)) != 2 or len(pair) != 2 or set(pair) - set(catalogues):
        raise ValueError(f"between must name two of the catalogues {listing(catalogues)}.")
    (rows, firsts), (columns, seconds) = (_catalogue_slots(fit, one) for one in pair)
    table = np.full((len(rows), len(columns)), np.nan)
    matched = np.zeros(seconds.shape, bool)
    for at, slots in enumerate(firsts):
        same = seconds == slots
        table[at] = *same.mean(axis=1), 1 - same.any(axis=0).mean()
        matched |= same
    table[-1, :-1] = 1 - matched.mean(axis=1)
    return pd.DataFrame(table, rows, columns)


def _catalogue_slots(fit: Fit, catalogue: str | None) -> tuple[pd.Index, Array]:
    """Return a catalogue's axis of the table, and label × draw slots that no sessions share."""
    own = [alias for alias in fit.saved.aliases if alias.catalogue == catalogue]
    labels = [
        fit.spec.session_label(fit.spec.strata[alias.stratum].session, alias.label) for alias in own
    ]
    slots = np.array([fit.slots(Key(catalogue, alias.stratum, alias.label)) for alias in own])
    offsets = np.array([[alias.stratum * int(fit.spec.M or 0)] for alias in own])
    return pd.Index([*labels, NO_PARTNER], name=catalogue), slots + offsets
