"""Plans, and how features turn one into a study.

Hypothesis draws a plan, which is a seed and the features that are wanted. Each feature is a
function that edits the study, and they run in the order of their definitions. One that finds no
room in a study returns False, and the study then does not count as having it.
"""

from dataclasses import dataclass
from itertools import count
from random import Random

import hypothesis
from hypothesis import strategies as st

from tests.studies.study import Study, Survey

FEATURES = {}
STEPS = []  # the features, and the steps that every study takes between them
FACTORIES = {  # with their weights in each method
    "latent": {
        "scr": 4, "conditional_scr": 2, "random_thinning": 3, "spim": 3, "latent_id": 4,
        "spatial_count": 2, "acoustic": 4, "telemetry": 3,
    },
    "marginal": {"scr": 4, "conditional_scr": 2, "acoustic": 3, "telemetry": 3},
}  # fmt: skip
ALL = tuple(FACTORIES["latent"])
DETECTORS = tuple(name for name in ALL if name != "telemetry")
CAPTURES = tuple(name for name in DETECTORS if name != "acoustic")
HANDLED = tuple(name for name in CAPTURES if name != "spatial_count")
LAYOUTS = ("one factory", "one survey", "two surveys", "three surveys")


@dataclass
class Feature:
    name: str | None
    apply: object
    of: tuple = ()  # the factories that may have it; none for a feature of the whole study
    percent: int = 100
    choice: str | None = None  # features of one choice exclude each other
    needs: tuple = ()  # what the study must be, in terms of LAYOUTS, methods and choices


def feature(name, percent, *, of=(), choice=None, needs=()):
    """Register `function(study, rng)`, or with `of` `function(study, survey, rng)`."""

    def register(function):
        FEATURES[name] = Feature(name, function, of, percent, choice, needs)
        STEPS.append(FEATURES[name])
        return function

    return register


def always(*, of=()):
    """Register a step that every study takes."""

    def register(function):
        STEPS.append(Feature(None, function, of))
        return function

    return register


@dataclass(frozen=True)
class Plan:
    """Its text, as in `7 | latent, one survey | scr, deaths`, replays the study."""

    seed: int
    whole: tuple  # the method, the layout and the study's features
    surveys: tuple  # for each, the factory and its features

    def __repr__(self):
        return " | ".join([str(self.seed), *map(", ".join, (self.whole, *self.surveys))])

    @classmethod
    def parse(cls, text):
        seed, *groups = (part.strip() for part in text.split("|"))
        whole, *surveys = (tuple(group.split(", ")) for group in groups)
        return cls(int(seed), whole, tuple(surveys))

    def simpler(self):
        """Every plan with one survey or one feature less."""
        for at in range(len(self.surveys) if len(self.surveys) > 1 else 0):
            rest = self.surveys[:at] + self.surveys[at + 1 :]
            if rest[0][0] != "telemetry":
                yield Plan(self.seed, (self.whole[0], LAYOUTS[len(rest)], *self.whole[2:]), rest)
        groups = [self.whole, *self.surveys]
        for at, group in enumerate(groups):
            for name in group[1 if at else 2 :]:
                less = [*groups[:at], tuple(x for x in group if x != name), *groups[at + 1 :]]
                yield Plan(self.seed, less[0], tuple(less[1:]))


@st.composite
def plans(draw):
    def weighted(weights):
        return draw(st.sampled_from([name for name, n in weights.items() for _ in range(n)]))

    def wanted(factory):
        fitting = (
            one for one in FEATURES.values() if (factory in one.of if factory else not one.of)
        )
        return [one.name for one in fitting if draw(st.integers(0, 99)) >= 100 - one.percent]

    seed = draw(st.integers(0, 999_999))
    method = weighted({"marginal": 1, "latent": 2})
    layout = weighted(dict(zip(LAYOUTS, (3, 1, 4, 4), strict=True)))
    factories = []
    for _ in range(max(1, LAYOUTS.index(layout))):
        weights = FACTORIES[method] | ({} if factories else {"telemetry": 0})
        factories.append(weighted(weights))
    surveys = tuple((factory, *wanted(factory)) for factory in factories)
    return Plan(seed, (method, layout, *wanted(None)), surveys)


def realise(plan):
    """Make the study. Each step has its own random numbers, so that a plan can be simplified."""
    method, layout = plan.whole[:2]
    surveys = [Survey("pqr"[at], factory) for at, (factory, *_) in enumerate(plan.surveys)]
    study = Study(surveys, method, alone=layout == "one factory")
    study.features = {method, layout, *(survey.factory for survey in surveys)}
    chosen = set()
    for step in STEPS:
        for survey, wanted in zip([None, *surveys], [plan.whole, *plan.surveys], strict=True):
            where = (survey and survey.name, step.choice)
            fits = survey.factory in step.of if survey else not step.of
            if not fits or (step.name and step.name not in wanted) or where in chosen:
                continue
            if not all(study.features & set(need.split(" or ")) for need in step.needs):
                continue
            rng = Random(f"{plan.seed} {where[0]} {step.name or step.apply.__name__}")
            applied = step.apply(study, *[survey] * bool(survey), rng) is not False
            if applied and step.name:
                study.features.add(step.name)
                chosen |= {where} if step.choice else set()
    return study


def stream(seed):
    """Plans without end. Hypothesis also tries near copies of each, which are left out."""
    seen, batch = set(), []

    @hypothesis.settings(
        max_examples=100,
        database=None,
        deadline=None,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(plans())
    def collect(plan):
        if plan.seed not in seen:
            seen.add(plan.seed)
            batch.append(plan)

    for turn in count():
        hypothesis.seed(f"{seed} {turn}")(collect)()
        yield from batch
        batch.clear()
