"""A seeded few of the generated studies. `python -m benchmarks.generated` runs thousands."""

import ast
from pathlib import Path

import pytest

from tests.studies import pairs, reference
from tests.studies.account import refusals
from tests.studies.drawing import Plan, realise, stream
from tests.studies.examination import PROPERTIES, examine
from tests.studies.trial import Trial

STUDIES = 16
CHAIN = "chain_agrees_with_enumeration"
COLLARED = Plan.parse("1 | latent, two surveys | random_thinning | telemetry, collared and unseen")


@pytest.fixture(scope="module")
def plans():
    source = stream(seed=0)
    return [next(source) for _ in range(STUDIES)]


@pytest.mark.parametrize("at", range(STUDIES))
def test_a_generated_study(plans, at):
    print(f'python -m benchmarks.generated --replay "{plans[at]}"')
    outcome = examine(plans[at], without=[CHAIN], strict=True)
    assert outcome.refused or "equals_the_reference" in outcome.tried


def test_every_property_can_be_tried():
    plan = Plan.parse(
        "3 | latent, three surveys, density formula"
        " | random_thinning | spim | conditional_scr, catalogue"
    )
    quick = set(PROPERTIES) - {CHAIN}
    tried = examine(plan, quick, strict=True).tried
    tried += examine(Plan.parse("3 | marginal, one factory | scr"), quick, strict=True).tried
    assert set(tried) == {"builds", *quick}


def test_a_chain_agrees_with_enumeration():
    assert CHAIN in examine(COLLARED, [CHAIN], strict=True).tried


@pytest.mark.filterwarnings("ignore::pymc_scr.SCRWarning")
def test_a_broken_sampler_is_caught():
    """It forgets that the unseen collared animals were picked, and so counts them as found."""
    trial = Trial(COLLARED)
    data = trial.model["z"].owner.op.population.data
    data.n_chosen[:] = 0
    with pytest.raises(AssertionError, match="N is off"):
        PROPERTIES[CHAIN][0](trial, None)


def test_a_wrong_density_is_caught(monkeypatch):
    monkeypatch.setattr(reference, "forest", lambda x, y: 0 * x)
    plan = Plan.parse("1 | marginal, one factory, density by cell | scr")
    with pytest.raises(AssertionError, match="the log likelihood is off"):
        examine(plan, ["equals_the_reference"], strict=True)


def test_a_refusal_needs_its_reason(monkeypatch):
    plan = Plan.parse("1 | marginal, one factory | scr, contradiction")
    assert examine(plan).refused == "two rows disagree on a class"
    monkeypatch.setattr("tests.studies.examination.refusals", lambda study: set())
    assert list(examine(plan).failures) != []


def test_plans_replay_and_are_mostly_valid(plans):
    assert [Plan.parse(str(plan)) for plan in plans] == plans
    studies = [realise(plan) for plan in plans]
    assert studies == [realise(plan) for plan in plans]
    assert sum(bool(refusals(study)) for study in studies) < len(studies) / 3
    assert all(
        pairs.why_apart(*pair) is None for x in studies for pair in pairs.pairs_of(x.features)
    )


def test_the_reference_imports_nothing_from_the_package():
    folder, names = Path(__file__).parent, ("study", "account", "reference", "states")
    own = {"tests", "tests.exact", *(f"tests.studies.{name}" for name in names)}
    for path in [folder.parent / "exact.py", *(folder / f"{name}.py" for name in names)]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for module in (
                    [node.module] if hasattr(node, "module") else [x.name for x in node.names]
                ):
                    assert module in own or not module.startswith(("pymc", "tests")), path
