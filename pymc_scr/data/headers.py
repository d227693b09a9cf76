"""What people call our columns. Each pattern is for a header without case, blanks or signs."""

import re
from collections.abc import Iterable

from pymc_scr.data.spelling import header_key

_WHEN = "(date|time|datetime|timestamp|day)"
_WORN = "(collar|tag|deploy|deployment)"
COORDINATES = (("longitude", "latitude"), ("x", "y"))
# These are sought in every table that may have them. The rest depend on what else it has.
ALWAYS_SOUGHT = ("individual", "detector", "event", "sample", "locus", "species", "sex")

# A table that lacks one of our columns has it under the first of these that matches.
SPELLINGS = {
    "individual": (
        "individuallocalidentifier|name0value",  # Movebank's and Wildbook's
        "markedindividualindividualid",
        "(animal|individual|encounterindividual|indiv|ind)(id|name)",
    ),
    "detector": ("(detector|station|trap)(id|name)", "station|trap(site)?"),
    "event": ("occurrenceoccurrenceid", "encounteroccurrenceid"),
    "sample": (
        "sampleid",
        "sample(name|no|number|code|s)",
        "id",
        "label",
        "ind(iv(idual(id)?)?)?",
        "name",
    ),
    "locus": ("marker(name)?|locusname",),
    "allele_1": ("allelea|a1",),
    "allele_2": ("alleleb|a2",),
    "genotype": ("alleles|call",),
    "species": ("individualtaxoncanonicalname|animaltaxon", "scientificname|speciesname|taxon"),
    "sex": ("animalsex",),
    "longitude": ("locationlong|decimallongitude", "(gps)?(longitude|long?|lng)(dd|deg|wgs84)?"),
    "latitude": ("locationlat|decimallatitude", "(gps)?(latitude|lat)(dd|deg|wgs84)?"),
    "x": ("(utm)?easting(k?m)?|utm[xe]|xutm|xcoord(inate)?",),
    "y": ("(utm)?northing(k?m)?|utm[yn]|yutm|ycoord(inate)?",),
    "time": (
        "timestamp|datetime",
        "time",
        "(gps|fix|utc|gmt|acquisition)?(date|time|datetime)(utc|gmt)?",
        "local(date|time)|(date|time)local|fecha|hora|datum|(uhr)?zeit|heure",
    ),
    "first_occasion": ("(first|start|from|begin)(occ(asion)?)?",),
    "last_occasion": ("(last|end|to|until)(occ(asion)?)?",),
    "start": (
        f"{_WORN}?(start|begin|from){_WHEN}?|{_WHEN}(start|from|on)",
        f"(set(up)?|deployed|fitted|first|{_WORN}on){_WHEN}?",
        f"({_WORN}|collared|tagged)date|date(set(up)?|deployed|fitted|collared|tagged)",
    ),
    "end": (
        f"{_WORN}?(end|stop|to|until){_WHEN}?|{_WHEN}(end|to|off)",
        f"(retriev(al|ed)|remov(al|ed)|dropoff|last|{_WORN}off){_WHEN}?",
        "date(retrieved|removed|dropped)",
    ),
}

# These may be one of our columns or something else, so the user is asked.
LOOKALIKES = {
    "individual": "id|name|animal|identity|indiv|ind|(tag|collar|ring|band)(id|no|number)",
    "occasion": "occ|occasion(id|no|number)|visit|night|day|week|date|datetime|timestamp",
    "session": "season|year|session(id|name|no|number)",
    "count": "counts|number|groupsize|(n|no|num|number)(of)?(animals|individuals|detections)",
    "died": "dead|death|mortality|killed",
    "effort": "effort.+|(trap|camera|active)(days|nights)|(days|nights)(active|on)?|start(date)?",
    "known": "marked|tagged",
    "time": ".*(date|time(?!zone)).*",
    "sex": "gender",
    "species": "commonname|spp?",
    "visible": "outlier|(is)?valid|exclude",
    "first_occasion": "set|.*(start|begin|first|from|deploy|fitted).*",
    "last_occasion": "end.*|.*(last|until|stop|drop|remov|retriev|lost|death|died|mortal).*",
}


def _key(header: object) -> str:
    """A header's key, without a note in brackets at its end, unless that says west or south."""
    note = r"(?<=\w)\s*[(\[](?!\W*(w|s|west|south)\W*$).*[)\]]\s*$"
    return header_key(re.sub(note, "", str(header), flags=re.IGNORECASE))


def by_likelihood(name: str, headers: Iterable[str]) -> list[list[str]]:
    """The headers that are spellings of one of our columns, in groups of equally likely ones."""
    keys = {header: _key(header) for header in headers}
    patterns = (*SPELLINGS.get(name, ()), header_key(name))
    groups = ([h for h, key in keys.items() if re.fullmatch(one, key)] for one in patterns)
    return [group for group in groups if group]


def spelled_as(name: str, headers: Iterable[str]) -> list[str]:
    """The headers that are spellings of one of our columns, the likeliest first."""
    return list(dict.fromkeys(header for group in by_likelihood(name, headers) for header in group))


def looking_like(name: str, headers: Iterable[str]) -> list[str]:
    """The headers that only may be meant for one of our columns."""
    return [header for header in headers if re.fullmatch(LOOKALIKES[name], _key(header))]
