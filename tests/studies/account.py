"""Who is who in a study, from "Who is who" in docs/models.md and "Catalogues" in docs/joint.md."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from math import lgamma

BOTH = frozenset({"left", "right"})


@dataclass(eq=False)
class Fragment:
    """Records known to be one animal's. A named animal may have none."""

    catalogue: str | None = None
    label: str | None = None
    rows: list = field(default_factory=list)  # pairs of a survey and one of its rows
    sides: frozenset = frozenset()  # the flanks that no other label can bring
    named: bool = False

    @property
    def ids(self):
        return {row["id"] for _, row in self.rows}


@dataclass
class Session:
    fragments: list = field(default_factory=list)
    steps: dict = field(default_factory=dict)  # by named animal: its step of the five

    @property
    def named(self):
        return [fragment.label for fragment in self.fragments if fragment.named]

    def log_factor(self, size, psi=False):
        """The table's factors. Steps 1 and 3 have none under psi."""
        a, b, c, d, e = (list(self.steps.values()).count(step) for step in range(1, 6))
        n = a + b + c + d + e
        picks = [(size - n + e, e)] + ([] if psi else [(size, a), (size - a - b, c)])
        return sum(lgamma(among - picked + 1) - lgamma(among + 1) for among, picked in picks)


def kept(survey):
    """The rows that the model keeps."""
    least = survey.options.get("min_microphones", 1)
    if survey.factory == "conditional_scr":
        least = survey.options.get("min_detections", 2)
    column = "cue" if survey.factory == "acoustic" else "individual"
    counts = Counter((row["session"], row[column]) for row in survey.rows)
    return [row for row in survey.rows if counts[row["session"], row[column]] >= least]


def in_sessions(survey, rows):
    """Each (session, label) that rows speak of. Without a session, that is all the survey's."""
    return {
        (session, row["individual"])
        for row in rows
        for session in survey.sessions
        if row.get("session", session) == session
    }


def label_of(survey, row):
    """A cue that stands alone is its own animal. A detection may get its label by `must_link`."""
    if survey.identity == "cue":
        return row["cue"]
    for group in survey.options.get("must_link", ()):
        if row["id"] in group:
            labels = [one["individual"] for one in survey.rows if one["id"] in group]
            return next((x for x in labels + group if isinstance(x, str)), None)
    return row["individual"] if survey.uses_labels else None


class Account:
    """The fragments of each session, the classes that are certain, and any grounds for refusal."""

    def __init__(self, study):
        self.study = study
        self.refusals = set()
        self.labelling = [survey for survey in study.surveys if survey.uses_labels]
        self.marks = self._marks()
        self.said = self._said()
        self.marked, self.knew = self._lists()
        special = {survey.catalogue for survey in self.labelling if self.marked[survey.name]}
        special |= {one.catalogue for one in self.labelling if one.factory == "telemetry"}
        self.first = next(iter(special)) if len(special) == 1 else None
        if len(special) > 1:
            self.refusals.add("marked animals in two catalogues")
        self.sessions = {session: self._session(session) for session in study.sessions}

    def _marks(self):
        marks = list(self.study.marks)
        for survey in self.study.surveys:
            marks += survey.marks + ["sex"] * bool(survey.classifier or "sex" in survey.misread)
            marks += [f"genotype_{row['locus']}" for row in survey.amplifications]
        for _, name, parameter in self.study.all_parameters():
            marks += {parameter.by, *parameter.terms} & {"sex", "h2", "weight"}
            marks += [f"{name}_individual"] * ("(1 | individual)" in parameter.terms)
        return sorted(set(marks))

    def _said(self):
        """By catalogue, label and mark: the class in each session."""
        said = defaultdict(dict)
        for survey in self.labelling:
            for row in (
                survey.rows + survey.individuals + (survey.tag.wearers if survey.tag else [])
            ):
                for mark in self.marks:
                    doubtful = "id" in row and mark in survey.misread
                    if row["individual"] is None or row.get(mark) is None or doubtful:
                        continue
                    own = said[survey.catalogue, row["individual"], mark]
                    for session in [row["session"]] if "session" in row else survey.sessions:
                        if own.setdefault(session, row[mark]) != row[mark]:
                            self.refusals.add("two rows disagree on a class")
        wests = [site.west for site in self.study.sites.values()]
        changing = {mark for (*_, mark), own in said.items() if len(set(own.values())) > 1}
        for (*_, mark), own in said.items():
            if mark not in changing and max(wests) - min(wests) < 4:  # the two spaces overlap
                own |= dict.fromkeys(self.study.sessions, next(iter(own.values())))
        return said

    def _lists(self):
        """By survey: the (session, label) that it says are marked, and those that it knew."""
        marked, knew, wearers = {}, {}, {}
        for survey in self.labelling:
            name, listed = survey.name, self._listed(survey)
            wearers[name] = in_sessions(survey, survey.tag.wearers if survey.tag else ())
            marked[name] = listed | wearers[name]
            knew[name] = listed | self._tagged_beforehand(survey, wearers[name])
        for survey in self._drawn_up_afterwards(knew):
            marked[survey.name], knew[survey.name] = wearers[survey.name], set()
        return marked, knew

    def _listed(self, survey):
        """The (session, label) that its individuals table has as known."""
        rows = [row for row in survey.individuals if row.get("known")]
        if survey.factory == "latent_id" and all("known" not in row for row in survey.individuals):
            peers = [one for one in self.labelling if one.catalogue == survey.catalogue]
            seen = {row["individual"] for one in peers if one.detectors for row in one.rows}
            if any(row["individual"] not in seen for row in survey.individuals):
                rows = survey.individuals
        return in_sessions(survey, rows)

    @staticmethod
    def _tagged_beforehand(survey, wearers):
        if survey.factory == "latent_id" or not wearers:
            return wearers
        dated = {row["individual"] for row in survey.tag.wearers if row.get("first_occasion") == 1}
        dated = {(session, label) for session, label in wearers if label in dated}
        caught = {
            (row["session"], row["individual"]) for row in survey.rows if row["occasion"] == 1
        }
        worn = {
            (session, label) for session, label in wearers if survey.tag.worn(label, session, 1)
        }
        return worn - dated if dated <= caught else worn

    def _drawn_up_afterwards(self, listed):
        """The surveys whose list of known animals is just of those that were identified."""
        found, listed = [], {name: {label for _, label in own} for name, own in listed.items()}
        subject = [
            one
            for one in self.labelling
            if one.factory != "latent_id" and not (one.factory == "random_thinning" and one.tag)
        ]
        for survey in subject:
            own = listed[survey.name]
            peers = [one for one in subject if listed[one.name] == own]
            identified = {row["individual"] for one in peers for row in kept(one)} - {None}
            detected = {row["individual"] for one in peers for row in one.rows} - {None}
            found += [survey] * (own in (identified, detected))
        return found

    def _session(self, session):
        def here(pairs):
            return {label for g, label in pairs if g == session}

        groups = {}
        for survey in self.study.surveys:
            for row in kept(survey):
                label = label_of(survey, row)
                key = (
                    (survey.catalogue, label) if label else (survey.name, row.get("cue", row["id"]))
                )
                if row["session"] == session:
                    groups.setdefault(key, Fragment(survey.catalogue, label)).rows += [
                        (survey, row)
                    ]
        marked = set().union(*map(here, self.marked.values()))
        for label in sorted(marked):
            groups.setdefault((self.first, label), Fragment(self.first, label))
        knew = {name: here(pairs) for name, pairs in self.knew.items()}
        identified = defaultdict(set)
        for fragment in groups.values():
            first = fragment.label and fragment.catalogue == self.first
            own = {survey.name: survey for survey, _ in fragment.rows}
            collared = any(survey.factory == "telemetry" for survey in own.values())
            fragment.sides = self._sides(session, fragment, knew) if fragment.label else frozenset()
            special = collared or fragment.label in marked
            fragment.named = bool(first and (special or fragment.sides == BOTH))
            for name, survey in own.items():
                read_off = survey.factory == "latent_id" and fragment.label in knew[name]
                if fragment.named and survey.detectors and not read_off:
                    identified[name].add(fragment.label)
        result = Session(list(groups.values()))
        result.steps = self._steps(result.named, marked, knew, identified)
        return result

    def _sides(self, session, fragment, knew):
        sides = set()
        for survey, row in fragment.rows:
            read_off = survey.factory == "latent_id" and fragment.label in knew[survey.name]
            if survey.detectors and not read_off:
                sides |= {row["flank"]} if row.get("flank") in BOTH else BOTH
        for survey in self.labelling:
            if survey.factory == "spim" and survey.catalogue == fragment.catalogue:
                complete = {row["individual"] for row in survey.individuals if row.get("complete")}
                if session in survey.sessions and fragment.label in knew[survey.name] | complete:
                    sides |= BOTH
        return frozenset(sides)

    def _steps(self, named, marked, knew, identified):
        marking = [name for name in identified if not knew.get(name, marked) >= marked]
        candidates = [
            marked.intersection(*(knew[name] for name in marking)),
            set().union(*(identified[name] for name in marking)),
            marked,
            set().union(*identified.values()),
            named,
        ]
        steps = {
            label: next(step for step, own in enumerate(candidates, 1) if label in own)
            for label in named
        }
        for name in marking:
            if self.study.survey(name).factory == "latent_id" and 3 in map(steps.get, knew[name]):
                self.refusals.add("a marking survey knew an animal marked after it")
        return steps

    def certain(self, session, fragment):
        """The (mark, class) pairs that a fragment's owner must have."""
        found = set()
        for mark in self.marks:
            said = self.said.get((fragment.catalogue, fragment.label, mark), {})
            found |= {(mark, said[session])} if session in said else set()
            for survey, row in fragment.rows:
                if survey.factory != "spatial_count" and mark not in survey.misread:
                    found |= {(mark, row[mark])} if row.get(mark) else set()
        return found

    def may_own(self, fragments):
        """Whether labels, flanks and links let one animal own just these."""
        for catalogue in {fragment.catalogue for fragment in fragments}:
            own = [one for one in fragments if one.label and one.catalogue == catalogue]
            sides = [side for fragment in own for side in fragment.sides]
            if len(sides) > len(set(sides)) or sum(fragment.named for fragment in own) > 1:
                return False
        for survey in self.study.surveys:
            members = {i for fragment in fragments for i in fragment.ids}
            members |= {one.label for one in fragments if one.catalogue == survey.catalogue}
            sessions = {row["id"]: row["session"] for row in survey.rows}
            here = {row["session"] for fragment in fragments for _, row in fragment.rows}
            for option, allowed in (("must_link", (0, 2)), ("cannot_link", (0, 1))):
                for group in survey.options.get(option, ()):
                    if sessions[group[0]] in here and len(members & set(group)) not in allowed:
                        return False
        return True


# Each reason that the manual gives for a refusal, with words that the message must have.
REFUSALS = {
    "two rows disagree on a class": r"sex",
    "marked animals in two catalogues": r"catalogue",
    "a marking survey knew an animal marked after it": r"mark|knew|known",
    "a response under min_detections": r"behaviour",
    "a response to presence alone": r"Presence",
    "effort with a signal's strength": r"effort",
    "an own hazard with two cameras": r"hazard",
    "too many classes": r"the limit is 4096",
}
UNCERTAIN = {"too many classes"}  # that depends on the package's grids, so it need not refuse


def refusals(study):
    """The reasons that a study gives the package to refuse it."""
    account = Account(study)
    found = set(account.refusals)
    if sum(mark.endswith(("weight", "_individual")) for mark in account.marks) > 1:
        found.add("too many classes")
    for survey in study.surveys:
        conditional = survey.factory == "conditional_scr"
        if (
            conditional
            and survey.options.get("min_detections") != 1
            and "behaviour" in survey.options
        ):
            found.add("a response under min_detections")
        if survey.options.get("observation") == "presence" and "behaviour" in survey.options:
            found.add("a response to presence alone")
        efforts = {one.get("effort", 1) for one in survey.detectors.values()}
        if "threshold" in survey.options and efforts - {0, 1}:
            found.add("effort with a signal's strength")
        if "activity" in survey.parameters and 2 in (
            d.get("cameras") for d in survey.detectors.values()
        ):
            found.add("an own hazard with two cameras")
    return found
