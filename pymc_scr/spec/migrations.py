"""Bring the JSON document of a fit that an earlier release saved up to the present format."""

from pymc_scr.data import storage
from pymc_scr.spec.population import proportions_of

_SAVED_AS_IN_FORMAT_2 = {"SurveySpec": "survey", "CallSpec": "calls", "FixesSpec": "fixes"}
_IDENTITY_IN_FORMAT_2 = {
    "latent_id_model": "partial",
    "random_thinning_model": "thinned",
    "spatial_count_model": "latent",
    "spim_model": "flanks",
}


def migrate(document: storage.Json) -> storage.Json:
    """Take a document through each later format in turn."""
    if document["format"] == 1:
        document = document | _from_format_1(document)
    if "sources" not in document:
        document = document | _from_format_2(document)
    return document


def _from_format_1(old: storage.Json) -> storage.Json:
    """Format 1 had one survey, in one spec with its population, and did not keep the priors."""
    source, variables = dict(old["spec"]), old["variables"]
    population = {name: source.pop(name) for name in ("spaces", "marks", "M", "grid")}
    survey, dims = storage.survey_from_json(source["survey"]), source["dims"]
    shared = {"density", "psi", *map(proportions_of, population["marks"])}
    sides = [[name for name in dims if (name in shared) == side] for side in (True, False)]
    population["dims"], source["dims"] = ({name: dims[name] for name in side} for side in sides)
    if survey.kind == "acoustic":
        known = "known" if "cue_rate" in dims else "cue"
        source["identity"] = "latent" if old["event_sessions"] else known
    else:
        del source["sound_speed"]
    population |= {name: getattr(survey, name) for name in ("sessions", "units", "crs")}
    return {
        "population": population | {"factory": source["factory"]},
        "parts": [("CallSpec" if survey.kind == "acoustic" else "SurveySpec", source)],
        "namings": [
            {"prefix": old["prefix"], "variables": {name: variables[name] for name in side}}
            for side in sides
        ],
        "events": [(t, 0, None) for t in old["event_sessions"]],
        "aliases": [],
    }


def _from_format_2(old: storage.Json) -> storage.Json:
    """Format 2 stored the names of Python classes, and left identity to the factory's name."""
    sources = []
    for (kind, source), naming in zip(old["parts"], old["namings"][1:], strict=True):
        source.setdefault("identity", _IDENTITY_IN_FORMAT_2.get(source["factory"], "known"))
        source["name"] = naming["prefix"].removesuffix("::")
        sources.append((_SAVED_AS_IN_FORMAT_2[kind], source))
    for naming in old["namings"]:
        naming["inputs"] = naming.pop("sources", [])
    return {"sources": sources}
