"""A factory's description of its survey, which is all that it hands to the population."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pymc_scr._support import check_choice, listing
from pymc_scr.build.abundance import add_abundance
from pymc_scr.build.marks import Marks, listed_marks
from pymc_scr.build.parameters import Parameter, add_parameter
from pymc_scr.build.readings import Misread
from pymc_scr.build.scope import Scope
from pymc_scr.data.survey import Survey
from pymc_scr.data.tags import Tag, on_occasions
from pymc_scr.observation.calls.spec import CallSpec
from pymc_scr.spec.detection import DETECTION
from pymc_scr.spec.population import PopulationSpec
from pymc_scr.spec.source import SourceSpec
from pymc_scr.spec.survey import BEHAVIOURS, SurveySpec

Parameters = dict[str, Parameter]


@dataclass(frozen=True)
class Description:
    """A source of data, with what the user gave for its parameters.

    Nothing is added to a model until `add_source` gets this. A subclass may change how it is added.
    """

    spec: SourceSpec
    parameters: Parameters  # in the order in which they are added
    marks: Marks = None
    misread: Misread = None
    constants: Mapping[str, Any] = field(default_factory=dict)  # for a fit's `constant_data`
    step: str = "population"  # the step method, if this is the only source
    prefers_latent: bool = False  # though its identities would allow the marginal method
    grid: float | None = None  # the spacing that the user asked of that method

    def add_parameter(self, scope: Scope, name: str) -> None:
        add_parameter(scope, name, self.parameters[name])

    def add_abundance(
        self, scope: Scope, population: Scope, density: Parameter, psi: Parameter
    ) -> None:
        """Add the population's prior on N. Only the first source is asked to."""
        add_abundance(population, density, psi)

    def add_derived(self, scope: Scope, population: Scope) -> None:
        """Add any quantities that follow from its parameters and the population's together."""


class DetectionFunction(NamedTuple):
    """A factory's arguments for one of our detection functions, or for the user's own."""

    name: str
    lam0: Parameter = None
    g0: Parameter = None
    sigma: Parameter = None
    shape: Parameter = None
    hazard: Any = None
    distance: Any = None
    reach: float | None = None

    @property
    def table(self) -> str | None:
        """Which of `hazard` and `distance` the user gave by cell and detector, if either."""
        given = [name for name in ("hazard", "distance") if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError("Give hazard= or distance=, but not both.")
        if self.reach is not None and not given:
            raise ValueError("reach= has no effect without hazard= or distance=.")
        return given[0] if given else None

    def parameters(self, spec: SurveySpec) -> Parameters:
        """Those that a survey's detection takes. Any other that was given is refused."""
        found = {"pairs": getattr(self, spec.table)} if spec.table else {}
        if spec.has_curve:
            found |= intercept_parameter(spec, self.lam0, self.g0) | {"sigma": self.sigma}
            shaped = (f"detection={name!r}" for name, one in DETECTION.items() if one.has_shape)
            return found | optional("shape", self.shape, spec.curve.has_shape, " or ".join(shaped))
        given = (self.lam0, self.g0, self.sigma, self.shape)
        if any(one is not None for one in given) or self.name != "hazard_halfnormal":
            cause = "hazard=" if spec.table else "A signal's strength"
            raise ValueError(
                f"{cause} takes the place of detection=, lam0=, g0=, sigma= and shape=."
            )
        return found


def survey_spec(
    factory: str,
    survey: Survey,
    kinds: Sequence[str],
    function: DetectionFunction,
    marks: Marks = None,
    **fields: Any,
) -> Any:
    """Check a factory's survey, and return its spec, which has as yet no state space."""
    if not isinstance(survey, Survey):
        raise TypeError(f"survey must be a Survey, not {type(survey).__name__}.")
    if survey.kind not in kinds:
        fitting = {"flank": "spim_model, or single_flank", "acoustic": "acoustic_model"}
        raise ValueError(
            f"{factory} needs a survey of kind {listing(kinds)}, not {survey.kind!r}."
            + (f" Use {fitting[survey.kind]}." if survey.kind in fitting else "")
        )
    check_choice("detection", function.name, DETECTION)
    fields.setdefault("tags", _tags_among(marks, survey))
    return (CallSpec if survey.kind == "acoustic" else SurveySpec)(
        factory=factory,
        population=PopulationSpec(factory="population", sessions=survey.sessions, spaces=()),
        survey=survey,
        detection=function.name,
        table=function.table,
        reach=function.reach,
        **fields,
    )


def _tags_among(marks: Marks, survey: Survey) -> tuple[Tag, ...]:
    tags: dict[str, Tag] = {}
    for tag in (mark for mark in listed_marks(marks) if isinstance(mark, Tag)):
        if survey.kind == "acoustic":
            raise ValueError("acoustic_model cannot use a Tag, as a call shows none.")
        if tag.column in tags:
            raise ValueError(f"Two tags have the column {tag.column!r}. Give each its own.")
        tags[tag.column] = on_occasions(tag, survey)
    return tuple(tags.values())


def optional(name: str, given: Parameter, used: bool, needs: str) -> Parameters:
    """A parameter if the model uses it. If not, it is refused if the user gave it."""
    if given is not None and not used:
        raise ValueError(f"{name}= has no effect without {needs}.")
    return {name: given} if used else {}


def intercept_parameter(
    spec: SurveySpec, lam0: Parameter, g0: Parameter, suffix: str = ""
) -> Parameters:
    """A hazard takes `lam0`, and a probability takes `g0`."""
    given, name = {"lam0": lam0, "g0": g0}, spec.intercept
    for other in (other for other in given if other != name and given[other] is not None):
        raise ValueError(
            f"detection={spec.detection!r} takes {name}{suffix}=, not {other}{suffix}=."
        )
    return {name + suffix: given[name]}


def capture_parameters(
    spec: SurveySpec,
    function: DetectionFunction,
    observation: str,
    alpha: Parameter,
    response: Parameter,
    **own: Parameter,
) -> Parameters:
    """Return the detection function's parameters, a factory's `own`, and any alpha and response.

    Options that do not suit the survey are refused.
    """
    parameters = function.parameters(spec) | own
    presence = ["presence"] if spec.identity == "latent" else []
    check_choice("observation", observation, ["poisson", "negbin", *presence])
    if observation == "negbin" and spec.kind != "count":
        raise ValueError(f"observation='negbin' needs a survey of counts, not {spec.kind!r}.")
    parameters |= optional("alpha", alpha, observation == "negbin", "observation='negbin'")
    check_choice("behaviour", spec.behaviour, BEHAVIOURS)
    if spec.behaviour and max(session.n_occasions for session in spec.sessions.values()) < 2:
        raise ValueError("A behavioural response needs two or more occasions.")
    needs = "behaviour='local' or 'global'"
    return parameters | optional("response", response, bool(spec.behaviour), needs)
