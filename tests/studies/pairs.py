"""Which pairs of features occur together, and plans for those that do not yet."""

from itertools import combinations, islice, product
from random import Random

from tests.studies.account import refusals
from tests.studies.drawing import ALL, FACTORIES, FEATURES, LAYOUTS, Plan, realise, stream

NAMES = sorted(
    {*FACTORIES, *LAYOUTS, *ALL, *FEATURES} - {"contradiction"}
)  # that is always refused
BY_CELL = ("density by cell", "density formula")
BY_CELL += ("own distance", "least cost", "own hazard", "reach")
APART = {  # the pairs that the rules below do not explain
    ("automatic grid", name): "the generator's covariates and tensors are for its own cells"
    for name in BY_CELL
}
APART |= {
    tuple(sorted(pair)): "single cues have no callers to name or count"
    for pair in product(
        ("single cues", "cue_rates"),
        (
            "known animals",
            "known in one session",
            "sex in individuals",
            "trait",
            "term on a centre",
            "term on n_detected",
        ),
    )
}


def needs(name):
    """Sets of features, of each of which a study with this one has at least one."""
    found = [{name}]
    if feature := FEATURES.get(name):
        found += [set(feature.of)] if feature.of else []
        for need in (set(one.split(" or ")) for one in feature.needs):
            found += needs(*need) if len(need) == 1 else [need]
    if not found[-1].isdisjoint(ALL) and found[-1].isdisjoint(FACTORIES["marginal"]):
        found.append({"latent"})
    return found + [set(LAYOUTS[2:])] * (name == "telemetry")


def why_apart(one, other):
    """Why two features cannot be in one study, or None if they can."""
    both = needs(one) + needs(other)
    choices = {"method": set(FACTORIES), "layout": set(LAYOUTS)}
    for feature in FEATURES.values():
        alone = feature.of and any(need <= set(LAYOUTS[:2]) for need in both)
        if feature.choice and (alone or not feature.of):
            choices.setdefault(feature.choice, set()).add(feature.name)
    if any(need <= set(LAYOUTS[:2]) for need in both):
        choices["factory"] = set(ALL)
    for choice, values in choices.items():
        if not values.intersection(*(need for need in both if need <= values)):
            return f"they need two values of one choice: {choice}"
    return APART.get((one, other))


def pairs_of(features):
    return set(combinations(sorted(features), 2))


def possible_pairs():
    return {pair for pair in pairs_of(NAMES) if not why_apart(*pair)}


def steered(plan, pair, rng):
    """The plan, with the two features and what they need added wherever they fit."""
    wanted = {rng.choice(sorted(need)) for name in pair for need in needs(name)}
    method = next((one for one in FACTORIES if one in wanted), plan.whole[0])
    layout = next((one for one in LAYOUTS if one in wanted), plan.whole[1])
    factories = sorted(wanted & set(ALL), key=ALL.index)
    factories += [survey[0] for survey in plan.surveys] + ["scr"] * 2
    factories = factories[: max(1, LAYOUTS.index(layout))]
    if not set(factories) <= set(FACTORIES[method]) or factories[0] == "telemetry":
        return None
    own = {survey[0]: survey[1:] for survey in plan.surveys}
    extra = [FEATURES[name] for name in sorted(wanted) if name in FEATURES]
    whole = (method, layout, *plan.whole[2:], *(one.name for one in extra if not one.of))
    surveys = []
    for factory in factories:
        added = [one.name for one in extra if factory in one.of and rng.random() < 0.7]
        usual = [
            x.name for x in FEATURES.values() if factory in x.of and rng.random() * 100 < x.percent
        ]
        surveys.append(tuple(dict.fromkeys([factory, *own.pop(factory, usual), *added])))
    return Plan(plan.seed, tuple(dict.fromkeys(whole)), tuple(surveys))


def covering(n, seed):
    """`n` plans. Up to a fifth are steered to pairs of features that the others lack."""
    plans, rng, missing = list(islice(stream(seed), n)), Random(seed), possible_pairs()

    def covered(plan):
        study = realise(plan)
        return set() if refusals(study) else pairs_of(study.features)

    at = n - n // 5
    for plan in plans[:at]:
        missing -= covered(plan)
    for pair in sorted(missing):
        for _ in range(300 if pair in missing and at < n else 0):
            plan = steered(rng.choice(plans), pair, rng)
            if plan and pair in (found := covered(plan)):
                plans[at], missing, at = plan, missing - found, at + 1
                break
    return plans
