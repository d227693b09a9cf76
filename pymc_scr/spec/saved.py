"""The record that makes a fit self-contained: a population's data, ground and structure.

It travels in ``constant_data`` as ``scr_record``, zlib-compressed UTF-8 JSON padded with zeros into
little-endian 16-bit integers, because that is what both ``pm.Data`` and netCDF carry unchanged.
Beside it, ``scr_format`` holds the format version, labelled with the package's.
"""

import json
import zlib
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from pymc_scr._support import Array
from pymc_scr._version import __version__
from pymc_scr.data import storage
from pymc_scr.spec.model import ModelSpec
from pymc_scr.spec.population import PopulationSpec, proportions_of
from pymc_scr.spec.source import SourceSpec

FORMAT = 3
RECORD = "scr_record"
_SAVED_AS_IN_FORMAT_2 = {"SurveySpec": "survey", "CallSpec": "calls", "FixesSpec": "fixes"}
_IDENTITY_IN_FORMAT_2 = {
    "latent_id_model": "partial",
    "random_thinning_model": "thinned",
    "spatial_count_model": "latent",
    "spim_model": "flanks",
}


@dataclass(frozen=True)
class Default:
    """A default prior: normal through a "log", "logit" or "identity" link; "half" or "flat"."""

    link: str
    mean: Any = 0.0  # a number, or a list with one for each entry
    sd: float = 1.0


@dataclass(frozen=True)
class VariableNames:
    """How a section appears in the PyMC model."""

    prefix: str  # of its variables' names
    variables: dict[str, str] = field(default_factory=dict)  # the one that holds each parameter
    defaults: dict[str, Default] = field(default_factory=dict)  # by variable
    formulas: dict[str, str] = field(default_factory=dict)  # by parameter
    programs: dict[str, Any] = field(default_factory=dict)  # by parameter, if too large to keep
    working: list[str] = field(default_factory=list)  # variables that are not worth reading
    inputs: list[str] = field(default_factory=list)  # variables from which parameters are made

    @property
    def name(self) -> str:
        return self.prefix.removesuffix("::")


class SavedEvent(NamedTuple):
    """One entry of `identity`."""

    session: int
    source: int
    label: Any = None  # in its own part; None if that is its label in `identity`


class Alias(NamedTuple):
    """A label of a catalogue, and the slot of its animal or else the event that has that slot."""

    catalogue: str | None
    stratum: int
    label: str
    slot: int
    event: int


@dataclass(frozen=True)
class SavedModel:
    model_spec: ModelSpec
    namings: list[VariableNames]  # by section
    names: list[list[str]]  # by session: the named animals, in the order of their slots
    events: list[SavedEvent]
    aliases: list[Alias]  # if there are several catalogues


def pack(record: SavedModel) -> Array:
    population = record.model_spec.population
    spaces = list(dict.fromkeys(population.spaces))
    kept = [one.name for one in fields(population) if one.name not in ("offset", "grouped")]
    document = {
        "format": FORMAT,
        "package": __version__,
        "spaces": [storage.space_to_json(space) for space in spaces],
        "population": {name: getattr(population, name) for name in kept}
        | {"spaces": [spaces.index(space) for space in population.spaces]},
        "sources": [(source.saved_as, source.to_json()) for source in record.model_spec.sources],
        "namings": [
            vars(one) | {"defaults": {v: vars(d) for v, d in one.defaults.items()}}
            for one in record.namings
        ],
    } | {name: getattr(record, name) for name in ("names", "events", "aliases")}
    data = zlib.compress(json.dumps(document).encode())
    return np.frombuffer(data + bytes(len(data) % 2), "<i2").astype(np.int16)


def unpack(words: Array) -> SavedModel:
    data = np.asarray(words).astype("<i2").tobytes()
    document = json.loads(zlib.decompressobj().decompress(data))
    if document["format"] > FORMAT:
        raise ValueError(
            f"This fit was made by pymc-scr {document['package']} in format {document['format']}, "
            f"and this version reads up to format {FORMAT}. Upgrade pymc-scr."
        )
    if document["format"] == 1:
        document |= _from_format_1(document)
    if document["format"] <= 2:
        document |= _from_format_2(document)
    spaces = [storage.space_from_json(space) for space in document["spaces"]]
    given = _with_tuples(document["population"], "dims", "marks")
    given["spaces"] = tuple(spaces[at] for at in given["spaces"])
    given |= {name: tuple(given.get(name, ())) for name in ("sessions", "hidden")}
    population = PopulationSpec(**given)
    sources = [
        SourceSpec.subclasses[kind].from_json(
            _with_tuples(source, "dims") | {"population": population}
        )
        for kind, source in document["sources"]
    ]
    if document["format"] == 1:
        population = replace(population, length_scale=sources[0].length_scale)
    namings = [
        VariableNames(
            **one | {"defaults": {v: Default(**d) for v, d in one.get("defaults", {}).items()}}
        )
        for one in document["namings"]
    ]
    events, aliases = (
        map(SavedEvent._make, document["events"]),
        map(Alias._make, document["aliases"]),
    )
    return SavedModel(
        ModelSpec(population, sources), namings, document["names"], [*events], [*aliases]
    )


def _with_tuples(value: storage.Json, *names: str) -> storage.Json:
    return value | {name: {k: tuple(v) for k, v in value[name].items()} for name in names}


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
