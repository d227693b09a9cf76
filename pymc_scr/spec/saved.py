"""What makes a fit self-contained: its model's data, state spaces and structure.

It travels in ``constant_data`` as ``scr_record``, zlib-compressed UTF-8 JSON padded with zeros into
little-endian 16-bit integers, because that is what both ``pm.Data`` and netCDF carry unchanged.
Beside it, ``scr_format`` holds the format version, labelled with the package's.

The names of the specs' fields are part of the format. A change to one needs a new format number,
and a step in `migrations`.
"""

import json
import zlib
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from pymc_scr._support import Array
from pymc_scr._version import __version__
from pymc_scr.data import storage
from pymc_scr.spec.migrations import migrate
from pymc_scr.spec.model import ModelSpec
from pymc_scr.spec.population import PopulationSpec
from pymc_scr.spec.source import SourceSpec

FORMAT = 3
RECORD = "scr_record"


@dataclass(frozen=True)
class Default:
    """A default prior: normal through a "log", "logit" or "identity" link; "half" or "flat"."""

    link: str
    mean: Any = 0.0  # a number, or a list with one for each entry
    sd: float = 1.0


@dataclass(frozen=True)
class VariableNames:
    """How a block of parameters appears in the PyMC model."""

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
    label: Any = None  # in its own source; None if that is its label in `identity`


class Alias(NamedTuple):
    """A label of a catalogue, and the slot of its animal or else the event that has that slot."""

    catalogue: str | None
    stratum: int
    label: str
    slot: int
    event: int


@dataclass(frozen=True)
class SavedModel:
    """All that results need to know of a population's model, beside the draws."""

    model_spec: ModelSpec
    namings: list[VariableNames]  # by block: the population's, and then each source's
    names: list[list[str]]  # by stratum: the named animals, in the order of their slots
    events: list[SavedEvent]
    aliases: list[Alias]  # if there are several catalogues


def pack(saved: SavedModel) -> Array:
    """Write a model as the integers that a fit carries."""
    population = saved.model_spec.population
    spaces = list(dict.fromkeys(population.spaces))
    kept = [one.name for one in fields(population) if one.name not in ("offset", "grouped")]
    document = {
        "format": FORMAT,
        "package": __version__,
        "spaces": [storage.space_to_json(space) for space in spaces],
        "population": {name: getattr(population, name) for name in kept}
        | {"spaces": [spaces.index(space) for space in population.spaces]},
        "sources": [(source.saved_as, source.to_json()) for source in saved.model_spec.sources],
        "namings": list(map(asdict, saved.namings)),
    } | {name: getattr(saved, name) for name in ("names", "events", "aliases")}
    data = zlib.compress(json.dumps(document).encode())
    return np.frombuffer(data + bytes(len(data) % 2), "<i2").astype(np.int16)


def unpack(words: Array) -> SavedModel:
    """Read a model from the integers that a fit of this release, or of any earlier one, carries."""
    data = np.asarray(words).astype("<i2").tobytes()
    document = json.loads(zlib.decompressobj().decompress(data))
    if document["format"] > FORMAT:
        raise ValueError(
            f"This fit was made by pymc-scr {document['package']} in format {document['format']}, "
            f"and this version reads up to format {FORMAT}. Upgrade pymc-scr."
        )
    document = migrate(document)
    spaces = [storage.space_from_json(space) for space in document["spaces"]]
    given = _with_tuples(document["population"], "dims", "marks")
    given["spaces"] = tuple(spaces[at] for at in given["spaces"])
    given |= {name: tuple(given.get(name, ())) for name in ("sessions", "hidden")}
    population = PopulationSpec(**given)
    sources = []
    for kind, source in document["sources"]:
        source = _with_tuples(source, "dims") | {"population": population}
        sources.append(SourceSpec.subclasses[kind].from_json(source))
    if document["format"] == 1:  # which did not keep this
        population = replace(population, length_scale=sources[0].length_scale)
    namings = []
    for naming in document["namings"]:
        defaults = {name: Default(**one) for name, one in naming.get("defaults", {}).items()}
        namings.append(VariableNames(**naming | {"defaults": defaults}))
    events = [SavedEvent(*event) for event in document["events"]]
    aliases = [Alias(*alias) for alias in document["aliases"]]
    return SavedModel(ModelSpec(population, sources), namings, document["names"], events, aliases)


def _with_tuples(value: storage.Json, *names: str) -> storage.Json:
    return value | {name: {k: tuple(v) for k, v in value[name].items()} for name in names}
