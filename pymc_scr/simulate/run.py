"""The part that all simulators of detectors share: arguments in, a survey and its truth out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from pymc_scr._support import listing, warn, warn_unused
from pymc_scr.build.pairs import fixed_pairs
from pymc_scr.build.parameters import varying
from pymc_scr.build.population import survey_spec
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
    new_world,
    truth_of,
    world_of,
)
from pymc_scr.spec.source import SourceSpec
from pymc_scr.spec.survey import SurveySpec


class Common(TypedDict, total=False):
    """The arguments that every simulator takes; see `simulate.scr`."""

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
    if odd := common.keys() - Common.__annotations__.keys():
        raise TypeError(f"simulate.{name} has no argument {listing(sorted(odd))}.")
    make = survey_spec(
        f"simulate.{name}", design, kinds, common.get("detection", "hazard_halfnormal"), **fields
    )
    if isinstance(space, Truth):
        return make(StudyArea(space.space))
    spec = make(area := StudyArea(space))
    area.close({name: spec})
    return spec


def check_joins(world: SimulatedPopulation, source: SourceSpec, name: str | None) -> None:
    """Refuse a survey that does not fit a simulated population."""
    sessions = world.spec.sessions
    if set(source.session_labels) - set(sessions) and not (
        len(sessions) == 1 and source.session_labels == ("1",)
    ):
        raise ValueError(
            f"The sessions are {listing(sessions)}, not {listing(source.session_labels)}."
        )
    stated = stated_order_of(source.survey) if isinstance(source, SurveySpec) else ()
    if not agree(stated, sessions):
        warn(
            f"The Truth has its sessions in the order {listing(sessions)}, and the design in the "
            f"order {listing(stated)}. Give simulate.population the same session_order=."
        )
    if (name or "") in world.surveys:
        raise ValueError("Give each survey of a population its own name=.")


def simulate(
    spec: SurveySpec,
    space: Spaces | Truth,
    common: Common,
    more: Mapping[str, Any],
    labels: float = 0.0,
    n_known: int = 0,
) -> tuple[Survey, Truth]:
    """Run a spec forwards, with the parameters in `common` and some `more`."""
    spec, parameters = _detection(spec, common)
    rng, name = np.random.default_rng(common.get("seed")), common.get("name")
    catalogue, world = common.get("catalogue"), _world(spec, space, common, n_known, rng)
    misread = {f"{mark}_misread": given for mark, given in (common.get("misread") or {}).items()}
    spec, values, own = world.place(spec, parameters | dict(more) | misread)
    own |= {name: np.array(given) for name, given in misread.items() if isinstance(given, float)}
    known = _known(world, spec, n_known)
    if catalogue is not None and any(known.values()):
        raise ValueError("Animals known beforehand have their own names. Leave out catalogue=.")
    visibility = observe.Visibility(
        _chances(spec, world, common.get("seen", 1.0), labels),
        labels,
        known,
        sampled=not (spec.tags and world.detected),
        whole=world.whole.get(catalogue, frozenset()),
    )
    world, aliases = world.labels(catalogue, rng)
    rows = observe.run(spec, values, world.by_session, visibility, rng)
    world = _with_labels(world, spec, rows, known, catalogue)
    rows["individual"] = np.array(
        [aliases.get(one, one) for one in rows["individual"]], dtype=object
    )
    own.pop("pairs", None)
    if "headroom" in own:
        own["source_level"] = own["headroom"] + getattr(spec, "threshold", 0)
    surveys = world.surveys | {name or "": own}
    world = replace(world, detected=world.detected | _positions(rows), surveys=surveys)
    return observe.to_survey(spec, world.by_session, rows, visibility), truth_of(world, rows)


def _detection(spec: SurveySpec, common: Common) -> tuple[SurveySpec, dict[str, Any]]:
    """Return the spec with any table of the user's, and the parameters of its detection."""
    parameters: dict[str, Any] = {key: common.get(key) for key in ("lam0", "g0", "sigma", "shape")}
    tables = {key: x for key in ("hazard", "distance") if (x := common.get(key)) is not None}
    if len(tables) > 1:
        raise ValueError("Give hazard= or distance=, but not both.")
    spec, used = replace(spec, table=next(iter(tables), None)), set()
    if spec.has_curve:
        used = {spec.intercept, "sigma", *["shape"] * (spec.detection == "hazard_rate")}
    elif spec.detection != "hazard_halfnormal":
        warn("detection= has no effect, as hazard= or a signal's strength takes its place.")
    for key, value in parameters.items():
        if (value is not None) != (key in used):
            raise ValueError(
                f"This simulation {'needs' if key in used else 'has no use for'} {key}=."
            )
    for table in tables.values():
        parameters["pairs"] = varying(fixed_pairs(spec, table), by="pair")
    return spec, parameters


def _world(
    spec: SurveySpec, space: Spaces | Truth, common: Common, n_known: int, rng: np.random.Generator
) -> SimulatedPopulation:
    """The animals of a `Truth`, or else new ones that begin with those known in each session."""
    given: Any = {key: common.get(key) for key in ("density", "N", "marks", "traits")}
    if not isinstance(space, Truth):
        numbered = [f"K{at + 1}" for at in range(n_known)]
        known = {t: numbered + own for t, own in _wearers(spec).items()}
        return new_world(spec.population, **given, rng=rng, known=known)
    if odd := [key for key, value in given.items() if value is not None]:
        raise ValueError(f"The Truth has its animals already, so leave out {listing(odd)}.")
    check_joins(world := world_of(space), spec, common.get("name"))
    return world


def _wearers(spec: SurveySpec) -> dict[int, list[str]]:
    for tag in spec.tags:
        if odd := set(tag.wearers.get("session", ())) - {*spec.population.sessions}:
            raise ValueError(
                f"wearers names session {listing(sorted(odd))}, which the design lacks."
            )
    return {
        t: [name for tag in spec.tags for name in tag.animals(session.label)]
        for t, session in spec.sessions.items()
    }


def _known(world: SimulatedPopulation, spec: SurveySpec, n_known: int) -> dict[int, list[str]]:
    """The wearers, or else the first animals, which are as random as any."""
    known = _wearers(spec)
    world.check_names(name for names in known.values() for name in names)
    for t, wearers in known.items():
        names = list(world.by_session[t].names)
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
    world: SimulatedPopulation,
    spec: SurveySpec,
    rows: pd.DataFrame,
    known: Mapping[int, list[str]],
    catalogue: str | None,
) -> SimulatedPopulation:
    """Note whom a survey labelled, as a catalogue must have just one label for each flank."""
    rows = rows.dropna(subset="individual")
    complete = rows.get("complete", pd.Series(True, rows.index)).astype(bool)
    whole, halved = _positions(rows[complete]), _positions(rows[~complete])
    if spec.identity == "partial":  # a label that is read off a tag says nothing of the flanks
        whole = frozenset(
            (t, at) for t, at in whole if world.by_session[t].names[at] not in known[t]
        )
    earlier = world.halved.get(catalogue, frozenset())
    if earlier & whole or (earlier and halved):
        warn(
            "An earlier survey gave single flanks labels that this one cannot match, though a "
            "model takes a label to be one animal in a catalogue. Simulate the flank survey last, "
            "or give each survey its own catalogue=."
        )
    return replace(
        world,
        whole=world.whole | {catalogue: world.whole.get(catalogue, frozenset()) | whole},
        halved=world.halved | {catalogue: earlier | halved},
    )


def _chances(
    spec: SurveySpec, world: SimulatedPopulation, seen: float | Mapping[str, float], labels: float
) -> dict[str, float]:
    columns = [
        *observe.written_marks(spec),
        *world.by_session[0].traits,
        *(tag.column for tag in spec.tags),
    ]
    chances = dict(seen) if isinstance(seen, Mapping) else dict.fromkeys(columns, seen)
    if chances.keys() - set(columns) or not all(0 <= p <= 1 for p in [labels, *chances.values()]):
        raise ValueError("Chances of being seen must be from 0 to 1, and be for marks that exist.")
    warn_unused("marks, traits or a tag", seen=not columns and seen not in (1, {}))
    return chances
