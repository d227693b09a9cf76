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


def same_animal(
    idata: Any, among: Sequence[Hashable] | None = None, *, name: str | None = None
) -> pd.DataFrame:
    """Return the probability that each two detections (or cues, or histories) are one animal.

    Detections are labelled by their index in ``survey.detections``. `among` picks some of them.
    Like every function of a fit, this takes `name` if the model had several surveys. Without it,
    a population's records are all compared, under labels such as ``"cameras: 12"``.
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


def owner_probabilities(idata: Any, *, name: str | None = None) -> pd.DataFrame:
    """Return the probability that each detection is each named animal's, or a ``"new"`` one's."""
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


def true_counts(idata: Any, *, prob: float = 0.95, name: str | None = None) -> pd.DataFrame:
    """Return a random thinning fit's true counts, by animal, detector and occasion.

    Each row has the count that was ``identified``, and the posterior ``mean``, ``lower`` and
    ``upper`` of the true one. Animals with no label in the survey's catalogue are summed as
    ``"new"``. Counts that are zero in every draw are left out.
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


def flank_matches(idata: Any, *, name: str | None = None) -> pd.DataFrame:
    """Return the probability that each left history (rows) matches each right one (columns).

    A last row and column, ``"no partner"``, complete each history's probabilities to 1.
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


def catalogue_matches(
    idata: Any, between: Sequence[str | None] | None = None, *, name: str | None = None
) -> pd.DataFrame:
    """Return the probability that each label of one catalogue (rows) is each of another's animal.

    `between` names the two, if there are more; None is that of the surveys without a `catalogue`.
    A last row and column, ``"no partner"``, have the chance of matching none of the others.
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
