"""How labels, flags and headers are spelled, and which spellings mean the same."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array, warn

_TRUE = ("true", "t", "yes", "y", "1", "1.0", "x", "wahr", "vrai", "verdadero", "ja", "oui")
_FALSE = ("false", "f", "no", "n", "0", "0.0", "falsch", "faux", "falso", "nein", "non")
_FLAGS = dict.fromkeys((*_TRUE, "sí", "si"), True) | dict.fromkeys(_FALSE, False)
_BLANKS = str.maketrans("\xa0\u202f\u2009", "   ", "\u200b\ufeff")


def label(value: Any) -> str | None:
    """Spell a value as a label. pandas reads ``7`` as ``7.0`` next to an empty cell."""
    if isinstance(value, str):
        if not value.isascii():  # one spelling for what looks the same
            value = unicodedata.normalize("NFC", value).translate(_BLANKS)
        return value.strip()
    if pd.isna(value):
        return None
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def truth(text: str) -> bool | None:
    """Read a spelling of true or false."""
    return _FLAGS.get(text.casefold())


def without_point(labels: Array) -> Array:
    """Undo what pandas does on saving whole numbers beside an empty cell: 7.0 for every 7."""
    if all(text is None or re.fullmatch(r"-?\d+\.0", text) for text in labels):
        return np.array([text and text.removesuffix(".0") for text in labels], dtype=object)
    return labels


def natural_order(labels: Collection[str]) -> list[str]:
    """Sort labels: by value if all are numbers, otherwise as text."""
    try:
        return sorted(labels, key=lambda text: (float(text), text))
    except ValueError:
        return sorted(labels)


def loose_key(text: str) -> str:
    """Reduce a label to what is left without letter case, accents, blanks and punctuation.

    Signs stay, and so does a break between two numbers, so that 1-11 is not 11-1.
    """
    bare = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    words = re.findall(r"^-(?=\d)|-$|\d+|[^\W\d_]+|[<>+≤≥♀♂]", bare.casefold())
    return "".join(f"{word}." if word.isdigit() else word for word in words) or text


def alike(labels: Iterable[Any]) -> list[list[str]]:
    """The groups of distinct labels that differ only in letter case, blanks or punctuation."""
    groups: dict[str, list[str]] = {}
    for text in dict.fromkeys(labels):
        if isinstance(text, str):
            groups.setdefault(loose_key(text), []).append(text)
    return [group for group in groups.values() if len(group) > 1]


def warn_of_alike(what: str, labels: Iterable[Any]) -> None:
    """Warn of labels that are `alike`. `what` names them, as in "the fixes' individuals"."""
    if groups := alike(labels):
        shown = "; ".join(" and ".join(map(repr, group)) for group in groups[:8])
        more = f"; and {len(groups) - 8} more" if len(groups) > 8 else ""
        warn(
            f"Among {what}, these differ only in letter case, blanks or punctuation, and count as "
            f"distinct: {shown}{more}. Spell each one way."
        )


def header_key(name: object) -> str:
    """Reduce a header to what matters: no letter case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", str(name)).casefold()


def find_column(frame: pd.DataFrame, name: str) -> str | None:
    """Return the column spelled as `name`, or the only one that differs in case or spacing."""
    if name in frame:
        return name
    near = [column for column in frame if header_key(column) == header_key(name)]
    return str(near[0]) if len(near) == 1 else None
