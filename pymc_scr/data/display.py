"""How the data objects describe themselves."""

from html import escape
from typing import NoReturn


class Printed:
    """An object that prints a title and a few facts, as text or as HTML."""

    def _description(self) -> tuple[str, dict[str, str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, facts = self._description()
        width = max(map(len, facts))
        return "\n".join([title, *(f"  {name:<{width}}  {fact}" for name, fact in facts.items())])

    def _repr_html_(self) -> str:
        title, facts = self._description()
        left = ' style="text-align:left"'
        rows = "".join(
            f"<tr><th{left}>{escape(name)}</th><td{left}>{escape(fact)}</td></tr>"
            for name, fact in facts.items()
        )
        return f"<table><caption{left}><b>{escape(title)}</b></caption>{rows}</table>"


class Described(Printed):
    """A `Printed` object that is also immutable."""

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A {type(self).__name__} is immutable. Build a new one.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)
