"""What all simulators of detectors share: from their arguments to a survey and its truth."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from pymc_scr._support import listing, warn, warn_unused
from pymc_scr.build.description import DetectionFunction, survey_spec
from pymc_scr.build.pairs import fixed_pairs
from pymc_scr.build.parameters import varying
from pymc_scr.build.study_area import StudyArea
from pymc_scr.data.access import stated_order_of
from pymc_scr.data.order import agree
from pymc_scr.data.sites import Spaces
from pymc_scr.data.survey import Survey
from pymc_scr.simulate import observe
from pymc_scr.simulate.truth import (
    Positions,
    Seed,
    Shares,
    SimulatedPopulation,
    Traits,
    Truth,
    draw_population,
    population_of,
    truth_of,
)
from pymc_scr.spec.source import SourceSpec
from pymc_scr.spec.survey import SurveySpec


class Common(TypedDict, total=False):
    """The population, its detection and its marks, which every simulator of detectors takes.

    Any parameter may be `varying`. A survey's may also be a function of the table of animals, as in
    ``lambda animals: 0.2 * np.exp(0.5 * animals["weight"])``. If `space` is a `Truth`, leave out
    `density`, `N`, `marks` and `traits`.

    density : float or array, optional
        Animals per squared coordinate unit, so that N is Poisson. A vector is by cell.
    N : int, optional
        The exact number of animals in each session. With both, `density` only says where they
        are, and the `Truth` has it scaled to give `N`.
    detection : str, default "hazard_halfnormal"
        That or ``"hazard_exponential"``, with `lam0`; or ``"halfnormal"``, ``"exponential"`` or
        ``"hazard_rate"``, with `g0`.
    lam0, g0 : float
        The hazard, or the probability, of detection per unit of effort at distance zero.
    sigma, shape : float
        The detection function's scale in coordinate units, and the exponent of ``"hazard_rate"``.
    hazard, distance : array, optional
        One table by cell and detector: hazards per unit of effort, in place of the whole detection
        function; or distances, in place of straight lines.
    marks : mapping, optional
        Each mark's class proportions, such as ``{"sex": {"female": 0.6, "male": 0.4}}``. The
        classes of ``"h2"`` and ``"h3"`` are never seen.
    traits : mapping, optional
        Each continuous trait's mean and sd. One that is never seen makes a random effect.
    seen : float or mapping, default 1
        The chance that a detection shows a mark or a tag, or that an animal's trait is measured.
    misread : mapping, optional
        By mark or tag: the chance of a wrong reading (for a tag, of overlooking it), or a table of
        true (rows) by seen classes. A cue is read once, however many microphones hear it.
    catalogue : str, optional
        The name of a catalogue, in which the animals have other labels than their names.
    name : str, optional
        For one of several surveys: the prefix of its parameters in the `Truth`.
    seed : int or Generator, optional
        Makes the result repeatable.
    """

    density: Any
    N: int | None
    detection: str
    lam0: Any
    g0: Any
    sigma: Any
    shape: Any
    hazard: Any
    distance: Any
    marks: Shares
    traits: Traits
    seen: float | Mapping[str, float]
    misread: Mapping[str, Any]
    catalogue: str | None
    name: str | None
    seed: Seed


def new_spec(
    name: str, design: Survey, space: Spaces | Truth, kinds: Any, common: Common, **fields: Any
) -> SurveySpec:
    """Check the design and the names in `common`, and return the spec of the survey to simulate."""
    if odd := common.keys() - Common.__annotations__.keys():
        raise TypeError(f"simulate.{name} has no argument {listing(sorted(odd))}.")
    own = {"hazard": common.get("hazard"), "distance": common.get("distance")}
    function = DetectionFunction(common.get("detection", "hazard_halfnormal"), **own)
    spec = survey_spec(f"simulate.{name}", design, kinds, function, **fields)
    area = StudyArea(space.space if isinstance(space, Truth) else space)
    spec = area.place(spec)
    if not isinstance(space, Truth):
        area.close([spec])
    return spec


def check_joins(population: SimulatedPopulation, source: SourceSpec, name: str | None) -> None:
    """Refuse a survey that does not fit a simulated population."""
    sessions, own = population.spec.sessions, source.session_labels
    unlabelled = len(sessions) == 1 and own == ("1",)
    if set(own) - set(sessions) and not unlabelled:
        raise ValueError(f"The sessions are {listing(sessions)}, not {listing(own)}.")
    stated = stated_order_of(source.survey) if isinstance(source, SurveySpec) else ()
    if not agree(stated, sessions):
        warn(
            f"The Truth has its sessions in the order {listing(sessions)}, and the design in the "
            f"order {listing(stated)}. Give simulate.population the same session_order=."
        )
    if (name or "") in population.surveys:
        raise ValueError("Give each survey of a population its own name=.")


def simulate(
    spec: SurveySpec,
    space: Spaces | Truth,
    common: Common,
    more: Mapping[str, Any],
    labels: float = 0.0,
    n_known: int = 0,
) -> tuple[Survey, Truth]:
    """Draw a survey from a spec, with the parameters in `common` and some `more`.

    `labels` is the chance that a detection is identified, where the process does not decide that.
    """
    parameters = _detection(spec, common)
    rng, name = np.random.default_rng(common.get("seed")), common.get("name")
    catalogue, population = common.get("catalogue"), _population(spec, space, common, n_known, rng)
    misread = {f"{mark}_misread": given for mark, given in (common.get("misread") or {}).items()}
    spec, values, own = population.place(spec, parameters | dict(more) | misread)
    own |= {name: np.array(given) for name, given in misread.items() if isinstance(given, float)}
    known = _known(population, spec, n_known)
    if catalogue is not None and any(known.values()):
        raise ValueError("Animals known beforehand have their own names. Leave out catalogue=.")
    visibility = observe.Visibility(
        _chances(spec, population.animals[0].traits, common.get("seen", 1.0), labels),
        labels,
        known,
        sampled=not (spec.tags and population.detected),
        complete=population.complete.get(catalogue, frozenset()),
    )
    population, aliases = population.labels(catalogue, rng)
    rows = observe.run(spec, values, population.animals, visibility, rng)
    population = _with_labels(population, spec, rows, known, catalogue)
    rows["individual"] = np.array([aliases.get(one, one) for one in rows["individual"]], object)
    own.pop("pairs", None)
    if "headroom" in own:
        own["source_level"] = own["headroom"] + getattr(spec, "threshold", 0)
    surveys = population.surveys | {name or "": own}
    population = replace(
        population, detected=population.detected | _positions(rows), surveys=surveys
    )
    survey = observe.to_survey(spec, population.animals, rows, visibility)
    return survey, truth_of(population, rows)


def _detection(spec: SurveySpec, common: Common) -> dict[str, Any]:
    """Return the parameters of a survey's detection, with any table of the user's."""
    parameters: dict[str, Any] = {key: common.get(key) for key in ("lam0", "g0", "sigma", "shape")}
    used = set()
    if spec.has_curve:
        used = {spec.intercept, "sigma"} | ({"shape"} if spec.curve.has_shape else set())
    elif spec.detection != "hazard_halfnormal":
        warn("detection= has no effect, as hazard= or a signal's strength takes its place.")
    for key, value in parameters.items():
        if (value is not None) != (key in used):
            verb = "needs" if key in used else "has no use for"
            raise ValueError(f"This simulation {verb} {key}=.")
    if spec.table:
        parameters["pairs"] = varying(fixed_pairs(spec, common.get(spec.table)), by="pair")
    return parameters


def _population(
    spec: SurveySpec, space: Spaces | Truth, common: Common, n_known: int, rng: np.random.Generator
) -> SimulatedPopulation:
    """Return the population of a `Truth`, or else draw one that begins with the known animals."""
    given: Any = {key: common.get(key) for key in ("density", "N", "marks", "traits")}
    if not isinstance(space, Truth):
        numbered = [f"K{at + 1}" for at in range(n_known)]
        known = {t: numbered + own for t, own in _wearers(spec).items()}
        return draw_population(spec.population, **given, rng=rng, known=known)
    if odd := [key for key, value in given.items() if value is not None]:
        raise ValueError(f"The Truth has its animals already, so leave out {listing(odd)}.")
    check_joins(population := population_of(space), spec, common.get("name"))
    return population


def _wearers(spec: SurveySpec) -> dict[int, list[str]]:
    """Return the names of the animals that wear a tag, by session."""
    for tag in spec.tags:
        if odd := set(tag.wearers.get("session", ())) - {*spec.population.sessions}:
            raise ValueError(
                f"wearers names session {listing(sorted(odd))}, which the design lacks."
            )
    return {
        t: [name for tag in spec.tags for name in tag.animals(session.label)]
        for t, session in spec.sessions.items()
    }


def _known(population: SimulatedPopulation, spec: SurveySpec, n_known: int) -> dict[int, list[str]]:
    """Return each session's known animals: the first `n_known`, who are random, and wearers."""
    known = _wearers(spec)
    population.check_names(name for names in known.values() for name in names)
    for t, wearers in known.items():
        names = list(population.animals[t].names)
        if n_known > len(names):
            raise ValueError(f"{n_known} animals cannot be known when N is {len(names)}.")
        if absent := [name for name in wearers if name not in names]:
            warn(
                f"The wearers {listing(absent)} are no animals of session "
                f"{spec.sessions[t].label!r}, but a model would take them to be. Give each wearer "
                "its session."
            )
        known[t] = names[:n_known] + [name for name in wearers if name in names]
    return known


def _positions(rows: pd.DataFrame) -> Positions:
    return frozenset(zip(rows["t"], rows["animal"], strict=True))


def _with_labels(
    population: SimulatedPopulation,
    spec: SurveySpec,
    rows: pd.DataFrame,
    known: Mapping[int, list[str]],
    catalogue: str | None,
) -> SimulatedPopulation:
    """Note whom a survey labelled, as a catalogue must have just one label for each flank."""
    rows = rows.dropna(subset="individual")
    is_complete = rows.get("complete", pd.Series(True, rows.index)).astype(bool)
    complete, single = _positions(rows[is_complete]), _positions(rows[~is_complete])
    if spec.identity == "partial":  # a label that is read off a tag says nothing of the flanks
        complete -= {(t, at) for t, at in complete if population.animals[t].names[at] in known[t]}
    earlier = population.single.get(catalogue, frozenset())
    if earlier & complete or (earlier and single):
        warn(
            "An earlier survey gave single flanks labels that this one cannot match, though a "
            "model takes a label to be one animal in a catalogue. Simulate the flank survey last, "
            "or give each survey its own catalogue=."
        )
    complete |= population.complete.get(catalogue, frozenset())
    population = replace(population, complete=population.complete | {catalogue: complete})
    return replace(population, single=population.single | {catalogue: earlier | single})


def _chances(spec: SurveySpec, traits: Iterable[str], seen: Any, labels: float) -> dict[str, float]:
    """Return the chance that each mark, trait and tag is seen. Check those, and that of a label."""
    columns = [*observe.written_marks(spec), *traits, *(tag.column for tag in spec.tags)]
    chances = dict(seen) if isinstance(seen, Mapping) else dict.fromkeys(columns, seen)
    if chances.keys() - set(columns) or not all(0 <= p <= 1 for p in [labels, *chances.values()]):
        raise ValueError("Chances of being seen must be from 0 to 1, and be for marks that exist.")
    warn_unused("marks, traits or a tag", seen=not columns and seen not in (1, {}))
    return chances
