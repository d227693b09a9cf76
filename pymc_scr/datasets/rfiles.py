"""Objects from R's data files, with the attributes that rdata's conversion would lose."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

from pymc_scr._support import require
from pymc_scr.datasets.sources import fetch


@dataclass(frozen=True)
class RNode:
    """An object that is parsed but not converted, as some in these files cannot be."""

    file: Any
    node: Any

    @property
    def value(self) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of R classes that become plain values
            return require("rdata", "datasets").conversion.convert(
                replace(self.file, object=self.node)
            )

    @property
    def attributes(self) -> dict[str, "RNode"]:
        return _pairs(self.file, self.node.attributes)

    @property
    def elements(self) -> list["RNode"]:
        return [RNode(self.file, node) for node in self.node.value]


def _pairs(file: Any, node: Any) -> dict[str, RNode]:
    found = {}
    while node is not None and node.tag is not None:
        symbol = node.tag.referenced_object or node.tag
        found[symbol.value.value.decode()] = RNode(file, node.value[0])
        node = node.value[1]
    return found


def load(name: str) -> dict[str, RNode]:
    """Return the objects of one of the surveys' files."""
    parser = require("rdata", "datasets").parser
    file = parser.parse_data(fetch(name).read_bytes(), extension=".rda")
    return _pairs(file, file.object)
