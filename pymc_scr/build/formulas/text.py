"""A formula as R users write it, made safe for formulaic.

Each column's name gives way to a plain alias, so that any name works anywhere in a formula.
"""

import keyword
import re
from collections.abc import Callable
from dataclasses import dataclass

from pymc_scr._support import warn
from pymc_scr.build.formulas.functions import CONSTANTS, check_function

_TOKEN = re.compile(
    r"""`(?P<ticked>[^`]+)` | \bQ\(\s*(?P<quote>["'])(?P<quoted>.+?)(?P=quote)\s*\)
    | "[^"]*" | '[^']*' | \d[\w.]* | (?P<name>\.?[^\W\d][\w.]*) | .""",
    re.VERBOSE | re.DOTALL,
)
_EFFECT = re.compile(r"(?<=[~+])\s*\(\s*1\s*\|\s*`?([^()|`]+?)`?\s*\)\s*(?=\+|$)")
_CONTRASTS = ("contr", "Treatment", "Poly", "Sum", "Helmert", "Diff")
_OBJECTS = {"np", "int", "float", "str", *_CONTRASTS, *CONSTANTS}  # the names that are no columns
_ALIAS = re.compile(r"column_\d+_")


@dataclass(frozen=True)
class Aliased:
    text: str
    columns: dict[str, str]  # by alias

    def restore(self, term: str) -> str:
        """Put the columns' names back into the name of a term, or into a message."""

        def name(match: re.Match[str]) -> str:
            column, before = self.columns.get(match[0], match[0]), term[: match.start()]
            in_call = before.count("(") > before.count(")")
            return f"`{column}`" if in_call and not column.isidentifier() else column

        return _ALIAS.sub(name, term).replace("as_factor(", "as.factor(")


def split_effects(text: str) -> tuple[str, list[str]]:
    """Return a formula without its terms such as ``(1 | detector)``, and their columns."""
    text = text.strip()
    groups = list(dict.fromkeys(_EFFECT.findall(text)))
    rest = re.sub(r"\+\s*(?=\+|$)", "", _EFFECT.sub("", text))
    rest = re.sub(r"^~\s*\+", "~", rest)
    return "~ 1" if groups and rest.strip() == "~" else rest, groups


def alias_columns(text: str, is_column: Callable[[str], bool]) -> Aliased:
    """Replace whatever names a column or nothing known, and read ``^`` in a call as a power."""
    text = re.sub(r"\b(splines|mgcv|stats)::", "", text)
    aliases: dict[str, str] = {}
    parts: list[str] = []
    calls: list[bool] = []  # by open bracket: whether what it holds is arithmetic

    def alias(column: str) -> str:
        return aliases.setdefault(column, f"column_{len(aliases)}_")

    for match in _TOKEN.finditer(text):
        token, rest = match[0], text[match.end() :].lstrip()
        last = "".join(parts).rstrip()
        if column := match["ticked"] or match["quoted"]:
            token = alias(column)
        elif match["name"] and not (re.match(r"=(?!=)", rest) or _is_attribute(token, last)):
            root, _, method = token.rpartition(".")
            if not rest.startswith("("):
                known = token.split(".")[0] in _OBJECTS or keyword.iskeyword(token)
                token = token if known and not is_column(token) else alias(token)
            elif root and (is_column(root) or root.split(".")[0] not in {*_OBJECTS, "as", "is"}):
                token = f"{alias(root)}.{method}"
            elif not keyword.iskeyword(token):
                check_function(token := token.replace("as.factor", "as_factor"))
        elif token == "." and not any(calls):
            raise ValueError("name each column, in place of the dot")
        elif token == "|" and not any(calls):
            raise ValueError("a random effect must be a term such as + (1 | detector)")
        elif token in "([{":
            calls.append(token != "(" or bool(re.search(r"\w$", last)))
        elif token in ")]}" and calls:
            calls.pop()
        elif token == "^" and any(calls):
            token = "**"
        elif token == "%" and any(calls) and last.endswith("%"):  # R's remainder is %%
            token = ""
        if not any(calls) and re.search(r"column_\d+_(\^|\*\*)$", last + token):
            warn(f"In {text!r}, a column to a power is that column alone. Write I(x^2).")
        parts.append(token)
    return Aliased("".join(parts), {alias: column for column, alias in aliases.items()})


def _is_attribute(token: str, before: str) -> bool:
    return token.startswith(".") and before.endswith((")", "]", "_"))
