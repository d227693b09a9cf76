"""Fragments for latent identities: labels, links and tags say what little is known."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from pymc_scr._support import listing, warn
from pymc_scr.data.spelling import label
from pymc_scr.identity.fragments import Fragment
from pymc_scr.observation.captures.limits import apply_cells, with_limits
from pymc_scr.observation.common.records import Records
from pymc_scr.spec.survey import SurveySpec

Links = Iterable[Sequence[Hashable]]
Member = str | int  # an individual's label, or the position of a row among the records


def group_unmarked(spec: SurveySpec) -> list[Fragment]:
    """Make a fragment of every detection, whatever its labels and marks."""
    records = Records(spec)
    records.refuse_deaths()
    for at, mark in enumerate(spec.population.marks):
        if spec.varies_by(mark) and (records.codes[:, at] >= 0).any():
            raise ValueError(
                f"spatial_count_model uses no marks, so it can vary by unobserved classes, and not "
                f"by {mark!r}, which its detections record. Use latent_id_model."
            )
    records.codes[:] = -1
    if spec.presence and (records.frame["k"] < 0).any():
        raise ValueError("observation='presence' needs a column 'occasion' in the detections.")
    fragments = records.unlabelled(records.count)
    apply_cells(records, fragments)
    return fragments


def with_links(spec: SurveySpec, must_link: Links, cannot_link: Links) -> SurveySpec:
    """Return the spec with a user's links, in terms of its records and labels."""
    links = _Links(spec, must_link, cannot_link)
    return replace(spec, linked=links.labels, together=links.nameless, apart=links.apart)


class _Links:
    """A user's links. Rows that are linked to an individual are as good as labelled with it."""

    def __init__(self, spec: SurveySpec, must_link: Links, cannot_link: Links) -> None:
        records = spec.records
        tables = (records, spec.tables.get("individuals", {}), *(tag.wearers for tag in spec.tags))
        self._animals = {name for table in tables for name in table.get("individual", ())}
        self._rows = {name: at for at, name in enumerate(records.index)}
        self.apart = [self._members(given, "cannot_link") for given in cannot_link]
        self.labels: list[tuple[int, str]] = []
        self.nameless: list[list[int]] = []
        together = DisjointSet()
        t, individual = records["t"].to_numpy(), records["individual"].to_numpy()
        for given in must_link:
            members = self._members(given, "must_link")
            rows = [one for one in members if isinstance(one, int)]
            if len(set(t[rows])) > 1:
                raise ValueError(f"must_link joins {given!r}, which are in different sessions.")
            names = [one for one in (*members, *individual[rows]) if isinstance(one, str)]
            nodes = [*rows, *((t[rows[0]] if rows else -1, name) for name in names)]
            for node in nodes:
                together.add(node)
                together.merge(nodes[0], node)
        for nodes in together.subsets():
            self._add_animal(nodes)

    def _add_animal(self, nodes: Iterable[int | tuple[int, str]]) -> None:
        """Record some linked rows and (session, label) pairs as those of one animal."""
        names = sorted(node[1] for node in nodes if isinstance(node, tuple))
        rows = sorted(node for node in nodes if isinstance(node, int))
        if len(names) > 1:
            raise ValueError(
                f"Contradictory links: must_link joins the individuals {names[0]!r} and "
                f"{names[1]!r}, which are different animals."
            )
        if names:
            self.labels += [(row, names[0]) for row in rows]
        else:
            self.nameless.append(rows)

    def _members(self, given: Sequence[Hashable], name: str) -> list[Member]:
        """Return what each member of a link means."""
        if isinstance(given, str) or not isinstance(given, Iterable) or len(given) < 2:
            raise ValueError(f"Each entry of {name} needs two or more members, not {given!r}.")
        return list(map(self._meaning, given))

    def _meaning(self, member: Hashable) -> Member:
        """Return the individual's label or the row's position that a member of a link names."""
        text = label(member) if np.isscalar(member) else None
        is_animal, is_row = text is not None and text in self._animals, member in self._rows
        if not (is_animal or is_row):
            raise ValueError(
                f"A link names {member!r}, which is neither an individual nor the index of a row "
                "of detections."
            )
        as_animal = is_animal and (isinstance(member, str) or not is_row)
        if is_animal and is_row:
            warn(
                f"A link names {member!r}, which is both an individual and the index of a row. It "
                f"is taken for the {'individual' if as_animal else 'row'}: a link's text means an "
                "individual, and its number a row."
            )
        return str(text) if as_animal else self._rows[member]


def group_linked(spec: SurveySpec) -> list[Fragment]:
    """Join detections by label and by `must_link`; keep them apart by tag and by `cannot_link`."""
    records = Records(spec)
    t = records.frame["t"].to_numpy()
    histories: list[tuple[int, str | None, list[int]]] = [*records.by("individual")]
    for at in map(list, spec.together):
        histories.append((t[at[0]], None, np.repeat(at, records.count[at]).tolist()))
    joined: dict[int, Fragment] = {}
    for session, name, rows in histories:
        joined |= dict.fromkeys(rows, records.fragment(session, rows, name))
    events, meant = [], dict[Member, dict[Fragment, None]]()
    for event, row in records.singles(records.count):
        f = joined.get(row) or records.fragment(t[row], [row], poolable=True)
        events.append((event, f))
        meant.setdefault(row, {})[f] = None
    fragments = records.listed(events)
    # An animal that a link names may have no detection here, and is then an empty fragment.
    named = {(f.session, f.label): f for f in fragments}
    for name in dict.fromkeys(one for group in spec.apart for one in group if isinstance(one, str)):
        own = [named.get((at, name)) or records.fragment(at, [], name) for at in spec.sessions]
        meant[name] = dict.fromkeys(own)
        fragments += [f for f in own if not f.size]
    for pair in (pair for group in spec.apart for pair in combinations(group, 2)):
        for a, b in product(meant[pair[0]], meant[pair[1]]):
            _keep_apart(records, a, b, pair)
    return with_limits(records, fragments)


def _keep_apart(records: Records, a: Fragment, b: Fragment, pair: Iterable[Member]) -> None:
    """Record that two fragments have different owners, as `cannot_link` says of a pair."""
    if a is b:
        one, other = (listing([x if isinstance(x, str) else records.labels[x]]) for x in pair)
        raise ValueError(
            f"Contradictory links: cannot_link parts {one} and {other}, but labels or "
            "must_link make them one animal."
        )
    if a.session == b.session:
        a.apart.append(b)
        b.apart.append(a)
