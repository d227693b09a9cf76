"""Fragments for latent identities: labels, links and tags say what little is known."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import combinations, product

from scipy.cluster.hierarchy import DisjointSet

from pymc_scr._support import warn
from pymc_scr.encoding.grouping import Fragment, Grouping
from pymc_scr.processes.captures.limits import apply_cells, chosen_animals, with_limits
from pymc_scr.processes.detectors.records import Records
from pymc_scr.structure.survey import SurveySpec

Links = Iterable[Sequence[Hashable]]
Node = tuple[int, str] | int  # a session's named animal, or a detection by position


def group_unmarked(spec: SurveySpec) -> Grouping:
    """Every detection by itself, whatever its labels and marks."""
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
    grouping, g = Grouping(), records.frame["g"].to_numpy()
    for label, row in records.singles(records.count):
        grouping.events[label] = records.fragment(g[row], [row], poolable=True)
    grouping.fragments += grouping.events.values()
    apply_cells(records, grouping)
    return grouping


def group_linked(spec: SurveySpec, must_link: Links, cannot_link: Links) -> Grouping:
    """Join detections by label and by `must_link`; keep them apart by tag and by `cannot_link`."""
    records = Records(spec)
    graph, grouping = _Graph(records), Grouping()
    for members in must_link:
        graph.join(members)
    fragment_of: dict[Node, Fragment] = {}
    for nodes in graph.components():
        names = [node for node in nodes if isinstance(node, tuple)]
        rows = [graph.rows[node] for node in nodes if isinstance(node, int)]
        if len(names) > 1:
            raise ValueError(
                f"Contradictory links: must_link joins the individuals {names[0][1]!r} and "
                f"{names[1][1]!r}, which are different animals."
            )
        if names:
            fragment = records.fragment(names[0][0], rows, names[0][1])
        else:
            fragment = records.fragment(graph.session(nodes[0]), rows, poolable=len(rows) == 1)
        grouping.fragments.append(fragment)
        fragment_of |= dict.fromkeys(nodes, fragment)
    grouping.events = {label: fragment_of[node] for node, label in enumerate(graph.labels)}
    for members in cannot_link:
        for one, other in combinations(graph.checked(members, "cannot_link"), 2):
            for a, b in product(graph.nodes(one), graph.nodes(other)):
                _keep_apart(fragment_of[a], fragment_of[b], one, other)
    _warn_if_only_known_are_labelled(with_limits(records, grouping, list(graph.chosen)))
    return grouping


class _Graph:
    """Detections and named animals, joined where they are one animal."""

    def __init__(self, records: Records) -> None:
        self.records, singles = records, list(records.singles(records.count))
        self.labels, self.rows = [label for label, _ in singles], [row for _, row in singles]
        self.chosen = dict.fromkeys(chosen_animals(records))
        self.sets = DisjointSet([*self.chosen, *range(len(singles))])
        self.by_row: dict[Hashable, list[Node]] = {}
        self._g, individual = records.frame["g"].to_numpy(), records.frame["individual"].to_numpy()
        for node, row in enumerate(self.rows):
            self.by_row.setdefault(records.labels[row], []).append(node)
            if isinstance(individual[row], str):
                self.sets.add(animal := (int(self._g[row]), individual[row]))
                self.sets.merge(animal, node)

    def session(self, node: Node) -> int:
        return node[0] if isinstance(node, tuple) else int(self._g[self.rows[node]])

    def nodes(self, member: Hashable) -> list[Node]:
        """What a member of a link means: an individual's label, or else a row of detections."""
        sessions = self.records.spec.sessions
        animals: list[Node] = [(g, str(member)) for g in sessions if (g, member) in self.sets]
        if not animals and member not in self.by_row:
            raise ValueError(
                f"A link names {member!r}, which is neither an individual nor the index of a row "
                "of detections."
            )
        return animals or self.by_row[member]

    def checked(self, members: Sequence[Hashable], name: str) -> list[Hashable]:
        if isinstance(members, str) or not isinstance(members, Iterable) or len(members) < 2:
            raise ValueError(f"Each entry of {name} needs two or more members, not {members!r}.")
        return list(members)

    def join(self, members: Sequence[Hashable]) -> None:
        nodes = [node for one in self.checked(members, "must_link") for node in self.nodes(one)]
        sessions = {self.session(node) for node in nodes if isinstance(node, int)}
        if len(sessions) > 1:
            raise ValueError(f"must_link joins {members!r}, which are in different sessions.")
        g = sessions.pop() if sessions else self.session(nodes[0])
        for node in (node for node in nodes if isinstance(node, tuple)):
            self.sets.add((g, node[1]))
        nodes = [(g, node[1]) if isinstance(node, tuple) else node for node in nodes]
        for other in nodes[1:]:
            self.sets.merge(nodes[0], other)

    def components(self) -> list[list[Node]]:
        found: dict[Node, list[Node]] = {}
        for node in self.sets:
            found.setdefault(self.sets[node], []).append(node)
        return list(found.values())


def _keep_apart(a: Fragment, b: Fragment, one: Hashable, other: Hashable) -> None:
    if a is b:
        raise ValueError(
            f"Contradictory links: cannot_link parts {one!r} and {other!r}, but labels or "
            "must_link make them one animal."
        )
    if a.g == b.g:
        a.apart.append(b)
        b.apart.append(a)


def _warn_if_only_known_are_labelled(grouping: Grouping) -> None:
    """Labels are taken as missing at random. If only known animals can have one, they are not."""
    named = [f for f in grouping.fragments if f.label is not None]
    loose = [f for f in grouping.fragments if f.label is None]
    if (
        not loose
        or any(f.readings for f in loose)
        or len(grouping.known) < len(named)
        or not any(f.size for f in named)
    ):
        return
    for f in loose:
        rivals = (a for a in named if a.g == f.g and f.may_be(a.label) and a not in f.apart)
        if not any(((a.marks == f.marks) | (a.marks < 0) | (f.marks < 0)).all() for a in rivals):
            return  # some detections are seen to be of other animals
    warn(
        "Only animals known beforehand have labels, and no detection is recorded as being of "
        "another. The model assumes that any animal could be labelled, so it will give the "
        "unlabelled detections to the known animals and underestimate N. For mark-resight, say "
        "which detections showed a mark and which showed none, with scr.Tag."
    )
