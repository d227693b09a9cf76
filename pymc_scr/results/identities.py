"""Who was who: the posterior of the latent identities."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pymc_scr._support import Array, check_probability, listing
from pymc_scr.data.sides import history_sides
from pymc_scr.identity.claims import WHOLE, Key
from pymc_scr.observation.detectors.records import Records
from pymc_scr.results.fit import Fit
from pymc_scr.results.help import with_shared_help

MOST_PAIRED = 10_000
NO_PARTNER = "no partner"


def together(sessions: Array, owners: Array) -> sparse.csr_array:
    """The share of draws in which each two events have one owner."""
    n_draws, n = owners.shape
    animal = (np.arange(n_draws)[:, None] * (sessions.max() + 1) + sessions) * (
        owners.max() + 1
    ) + owners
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
    columns = list(dict.fromkeys(animal for names in fit.record.names for animal in names))
    table = np.zeros((len(labels), len(columns) + 1))
    for t, names in enumerate(fit.record.names):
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
    frame, unidentified = records.frame, records.frame["individual"].isna()
    keys = ["t", "individual", "j", "k"]
    identified = frame.groupby(keys)["count"].sum().to_dict()
    counts = {key: np.full(fit.n_draws, count) for key, count in identified.items()}
    rows = [row for _, row in records.singles(unidentified)]
    owners = fit.owners(source)[2][:, : len(rows)].T if rows else np.zeros((0, 0), int)
    animals = _labelled_slots(fit, source.catalogue)
    for (t, j, k), slots in zip(frame[["t", "j", "k"]].to_numpy()[rows], owners, strict=True):
        nameless = np.ones(fit.n_draws, bool)
        for animal, own in (*animals[t].items(), ("new", slots)):
            if (owns := nameless & (slots == own)).any():
                counts[t, animal, j, k] = counts.get((t, animal, j, k), 0) + owns
                nameless &= ~owns
    tails, sessions = [(1 - prob) / 2, (1 + prob) / 2], source.sessions
    table = pd.DataFrame(
        [
            (
                sessions[t].label,
                animal,
                sessions[t].detectors[j],
                k + 1,
                identified.get((t, animal, j, k), 0),
                draws.mean(),
                *np.quantile(draws, tails, method="inverted_cdf"),
            )
            for (t, animal, j, k), draws in sorted(counts.items(), key=lambda item: item[0])
        ],
        columns=[
            "session",
            "individual",
            "detector",
            "occasion",
            "identified",
            "mean",
            "lower",
            "upper",
        ],
    )
    unused = ["session"] * (len(sessions) == 1) + ["occasion"] * bool((frame["k"] < 0).any())
    return table.drop(columns=unused)


def _labelled_slots(fit: Fit, catalogue: str | None) -> list[dict[str, Array]]:
    """By session and label of a catalogue, single flanks aside: the draws of its animal's slot."""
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
    catalogues = list(dict.fromkeys(alias.catalogue for alias in fit.record.aliases))
    pair = catalogues if between is None else list(between)
    if len(catalogues) < 2:
        raise ValueError("catalogue_matches needs a population with labels in two catalogues.")
    if len(set(pair)) != 2 or len(pair) != 2 or set(pair) - set(catalogues):
        raise ValueError(f"between must name two of the catalogues {listing(catalogues)}.")
    sides, labels = [], []
    for catalogue in pair:
        own = [alias for alias in fit.record.aliases if alias.catalogue == catalogue]
        slots = [fit.slots(Key(a.catalogue, a.session, a.label)) for a in own]
        sides.append(np.array(slots) + np.array([[a.session * int(fit.spec.M or 0)] for a in own]))
        labels.append([*(fit.spec.session_label(a.session, a.label) for a in own), NO_PARTNER])
    table, matched = np.full(list(map(len, labels)), np.nan), np.zeros(sides[1].shape, bool)
    for row, slots in zip(table, sides[0], strict=False):
        same = sides[1] == slots
        row[:], matched = (*same.mean(axis=1), 1 - same.any(axis=0).mean()), matched | same
    table[-1, :-1] = 1 - matched.mean(axis=1)
    return pd.DataFrame(
        table, *(pd.Index(own, name=c) for own, c in zip(labels, pair, strict=True))
    )
