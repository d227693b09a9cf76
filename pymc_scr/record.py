"""The record that makes a fit self-contained: its survey, state space and structure.

It travels in ``constant_data`` as ``scr_record``, zlib-compressed UTF-8 JSON padded with zeros into
little-endian 16-bit integers, because that is what both ``pm.Data`` and netCDF carry unchanged.
Beside it, ``scr_format`` holds the format version, labelled with the package's.
"""

import json
import zlib
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from pymc_scr._support import Array
from pymc_scr._version import __version__
from pymc_scr.data import storage
from pymc_scr.data.marks import Tag
from pymc_scr.spec import Spec

FORMAT = 2
RECORD = "scr_record"


@dataclass(frozen=True)
class Default:
    """A default prior: normal on the scale of a "log", "logit" or "identity" link, or "flat"."""

    link: str
    mean: Any = 0.0  # a number, or a list with one for each entry
    sd: float = 1.0


@dataclass(frozen=True)
class Record:
    spec: Spec
    prefix: str  # of the variables' names
    variables: dict[str, str]  # the variable that holds each of the spec's parameters
    names: list[list[str]]  # by session: the named animals, in the order of their slots
    event_sessions: list[int]  # by entry of `identity`
    # Format 1 has neither of these.
    defaults: dict[str, Default] = field(default_factory=dict)  # by variable
    formulas: dict[str, str] = field(default_factory=dict)  # by parameter


def pack(record: Record) -> Array:
    spec = record.spec
    spaces = list(dict.fromkeys(spec.spaces))
    structure = {one.name: getattr(spec, one.name) for one in fields(spec)} | {
        "survey": storage.survey_to_json(spec.survey),
        "spaces": [spaces.index(space) for space in spec.spaces],
        "tags": [vars(tag) | {"wearers": storage.frame_to_json(tag.wearers)} for tag in spec.tags],
    }
    document = vars(record) | {
        "format": FORMAT,
        "package": __version__,
        "spec": structure,
        "defaults": {name: vars(default) for name, default in record.defaults.items()},
        "spaces": [storage.space_to_json(space) for space in spaces],
    }
    data = zlib.compress(json.dumps(document).encode())
    return np.frombuffer(data + bytes(len(data) % 2), "<i2").astype(np.int16)


def unpack(words: Array) -> Record:
    document = json.loads(
        zlib.decompressobj().decompress(np.asarray(words).astype("<i2").tobytes())
    )
    version, package = document.pop("format"), document.pop("package")
    if version > FORMAT:
        raise ValueError(
            f"This fit was made by pymc-scr {package} in format {version}, and this version reads "
            f"up to format {FORMAT}. Upgrade pymc-scr."
        )
    spaces = [storage.space_from_json(space) for space in document.pop("spaces")]
    spec = document.pop("spec")
    spec |= {
        "survey": storage.survey_from_json(spec["survey"]),
        "spaces": tuple(spaces[at] for at in spec["spaces"]),
        "dims": {name: tuple(dims) for name, dims in spec["dims"].items()},
        "marks": {name: tuple(levels) for name, levels in spec["marks"].items()},
        "tags": tuple(
            Tag(**tag | {"wearers": storage.frame_from_json(tag["wearers"])})
            for tag in spec["tags"]
        ),
    }
    defaults = {name: Default(**one) for name, one in document.pop("defaults", {}).items()}
    return Record(Spec(**spec), defaults=defaults, **document)
