"""Describe an argument once, and fill it in wherever a public function takes it."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

Documented = TypeVar("Documented", bound=Callable[..., Any])
_SECTION = re.compile(r"^Parameters\n-+\n(.*?)(?=^\S[^\n]*\n---|\Z)", re.DOTALL | re.MULTILINE)


def _entries(text: str) -> dict[str, str]:
    """Split numpydoc's entries, such as ``x, y : float`` with its description, by argument."""
    entries = [entry.rstrip() for entry in re.split(r"\n(?=\S)", text.strip()) if entry]
    return {name: one for one in entries for name in re.findall(r"\w+", one.split(":")[0])}


def shared_arguments(*descriptions: str) -> Callable[[Documented], Documented]:
    """Complete a docstring's Parameters section, which may be empty, in the signature's order.

    Each of the `descriptions` holds entries as that section would. The docstring's own entry for
    an argument takes precedence, and an entry for an argument that is not taken is left out.
    """

    def complete(function: Documented) -> Documented:
        text = inspect.getdoc(function) or ""  # Python drops docstrings when run with -OO
        if section := _SECTION.search(text + "\n"):
            entries = _entries("\n".join([*map(inspect.cleandoc, descriptions), section[1]]))
            taken = (entries.get(name) for name in inspect.signature(function).parameters)
            body = "\n".join(dict.fromkeys(filter(None, taken)))
            before, after = text[: section.start(1)].rstrip(), text[section.end() :]
            function.__doc__ = f"{before}\n{body}\n\n{after}".rstrip()
        return function

    return complete
