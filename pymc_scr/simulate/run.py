"""The part that all simulators share: arguments in, a survey and its truth out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_scr._support import Array, check_whole
from pymc_scr.data.marks import class_label
from pymc_scr.data.survey import Survey
from pymc_scr.models.builder import Spaces
from pymc_scr.models.parameters import fixed_value
from pymc_scr.models.priors import RULES
from pymc_scr.models.scope import Scope
from pymc_scr.simulate import observe
from pymc_scr.spec import Spec, proportions_of

Seed = int | np.random.Generator | np.random.SeedSequence | None
Shares = Mapping[str, Mapping[str, float]] | None


@dataclass(frozen=True)
class Truth:
    """What a simulated survey came from."""

    values: dict[str, Any]
    """The parameters, ``N``, ``expected_N`` and ``n_detected``, under the posterior's names."""
    animals: pd.DataFrame
    """Each animal's ``session``, ``individual``, ``x``, ``y`` and marks."""
    owners: pd.Series
    """The animal behind each row of the survey's detections."""
    space: Spaces

    def __getitem__(self, name: str) -> Any:
        return self.values[name]


def simulate(
    spec: Spec,
    parameters: Mapping[str, Any],
    *,
    N: int | None,
    marks: Shares,
    seen: float | Mapping[str, float],
    seed: Seed,
    labels: float = 0.0,
    known: Sequence[str] = (),
) -> tuple[Survey, Truth]:
    """Run a spec forwards. A parameter that is None is not in the model."""
    spec, given = _settle(spec, parameters, N, marks or {})
    columns = [*spec.marks, *(tag.column for tag in spec.tags)]
    chances = dict(seen) if isinstance(seen, Mapping) else dict.fromkeys(columns, seen)
    if chances.keys() - set(columns) or not all(0 <= p <= 1 for p in [labels, *chances.values()]):
        raise ValueError("Chances of being seen must be from 0 to 1, and be for marks that exist.")
    if N is not None and len(known) > N:
        raise ValueError(f"{len(known)} animals cannot be known when N is {N}.")
    visibility = observe.Visibility(chances, labels, [known] * len(spec.spaces))
    values = spec.flatten(given)
    outcome = observe.run(
        spec, values, visibility, np.random.default_rng(seed), [N] * len(spec.spaces)
    )
    return observe.to_survey(spec, outcome, visibility), _truth(spec, given, outcome)


def _settle(
    spec: Spec,
    parameters: Mapping[str, Any],
    N: int | None,
    marks: Mapping[str, Mapping[str, float]],
) -> tuple[Spec, dict[str, Array]]:
    parameters = dict(parameters)
    if not isinstance(marks, Mapping) or not all(isinstance(v, Mapping) for v in marks.values()):
        raise TypeError("marks needs proportions, as in {'sex': {'female': 0.6, 'male': 0.4}}.")
    if N is not None:
        check_whole("N", N, 0)
        if parameters["density"] is None:
            parameters["density"] = max(N, 1e-300) / spec.spaces[0].area
    unused = (
        {"lam0", "g0", "shape"}
        - {spec.intercept}
        - ({"shape"} if spec.detection == "hazard_rate" else set())
    )
    for name in ("density", "lam0", "g0", "sigma", "shape"):
        if (parameters[name] is None) != (name in unused):
            verb = "has no use for" if name in unused else "needs"
            raise ValueError(f"This simulation {verb} {name}={' or N=' * (name == 'density')}.")
    levels = {
        mark: tuple(class_label(mark, level) for level in shares) for mark, shares in marks.items()
    }
    scope = Scope(pm.Model(model=None), replace(spec, marks=levels))
    values, dims = {}, {}
    for name, value in parameters.items():
        if value is not None:
            values[name], dims[name] = fixed_value(scope, name, value, RULES[name])
    for mark, shares in marks.items():
        name = proportions_of(mark)
        values[name], dims[name] = np.array(list(shares.values()), float), (mark,)
        if values[name].min() < 0 or not np.isclose(values[name].sum(), 1):
            raise ValueError(f"The proportions of {mark!r} must be 0 or more and sum to 1.")
    if lacking := scope.spec.marks.keys() - marks.keys():
        raise ValueError(f"Give the proportions of {lacking.pop()!r} in marks=.")
    return replace(scope.spec, dims=dims), values


def _truth(spec: Spec, given: dict[str, Array], outcome: observe.Outcome) -> Truth:
    values, records = spec.flatten(given), outcome.records
    expected = np.array(
        [spec.cell_density(values, g) @ s._grid.area for g, s in enumerate(spec.spaces)]
    )
    derived: dict[str, Any] = {
        "N": [len(names) for names in outcome.names],
        "n_detected": [
            records["animal"][records["g"] == g].nunique() for g in range(len(spec.spaces))
        ],
        "expected_N": expected,
    }
    found = dict(given)
    if "cell" in spec.dims["density"]:
        found["density_surface"] = given["density"]
        derived["density"] = expected / [space.area for space in spec.spaces]
    found |= {name: np.squeeze(by_session) for name, by_session in derived.items()}
    animals = pd.concat(
        pd.DataFrame(
            {"session": session, "individual": names, "x": one.xy[:, 0], "y": one.xy[:, 1]}
            | {
                mark: np.array(levels)[one.classes[:, at]]
                for at, (mark, levels) in enumerate(spec.marks.items())
            }
        )
        for session, names, one in zip(
            spec.survey.sessions, outcome.names, outcome.animals, strict=True
        )
    )
    owners = [outcome.names[g][at] for g, at in zip(records["g"], records["animal"], strict=True)]
    shared = len(set(spec.spaces)) == 1
    return Truth(
        {name: value if value.ndim else value.item() for name, value in found.items()},
        animals.reset_index(drop=True),
        pd.Series(owners, dtype=object, name="individual"),
        spec.spaces[0] if shared else dict(zip(spec.survey.sessions, spec.spaces, strict=True)),
    )
