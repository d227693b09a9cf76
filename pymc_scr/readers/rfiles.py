"""Objects from R's data files, with the attributes that rdata's conversion would lose."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pymc_scr._support import listing, require
from pymc_scr.data.files import PathLike


@dataclass(frozen=True)
class RNode:
    """An object that is parsed but not converted, as some in these files cannot be."""

    file: Any
    node: Any

    @property
    def value(self) -> Any:
        convert = require("rdata", "datasets").conversion.convert
        # rdata warns of R classes that become plain values.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return convert(replace(self.file, object=self.node))

    @property
    def attributes(self) -> dict[str, "RNode"]:
        return _pairs(self.file, self.node.attributes)

    @property
    def classes(self) -> list[str]:
        return list(map(str, self.attributes["class"].value)) if "class" in self.attributes else []

    @property
    def named(self) -> dict[str, "RNode"]:
        """A list's elements by their names, or numbered from 1."""
        elements, own = self.elements, self.attributes.get("names")
        names = own.value if own else range(1, len(elements) + 1)
        return {str(names[at]): one for at, one in enumerate(elements)}

    @property
    def elements(self) -> list["RNode"]:
        return [RNode(self.file, node) for node in self.node.value]


def _pairs(file: Any, node: Any) -> dict[str, RNode]:
    """The entries of an R pairlist by name, which is how attributes and saved objects are kept."""
    found = {}
    while node is not None and node.tag is not None:
        symbol = node.tag.referenced_object or node.tag
        found[symbol.value.value.decode()] = RNode(file, node.value[0])
        node = node.value[1]
    return found


def load(path: PathLike, mend: Callable[[bytes], bytes] = bytes) -> dict[str, RNode]:
    """Return the objects of an .RData file, or the one of an .rds file under the file's name."""
    parser, path = require("rdata", "datasets").parser, Path(path)
    content = mend(path.read_bytes())
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of the extension
            file = parser.parse_data(content, extension=path.suffix)
    except Exception as error:  # the parser has no error of its own
        raise ValueError(f"{path.name} cannot be read as an R data file: {error!r}.") from None
    saved = file.object.info.type.name == "LIST"
    return _pairs(file, file.object) if saved else {path.stem: RNode(file, file.object)}


def choose(path: PathLike, name: str | None, wanted: Callable[[RNode], bool], what: str) -> RNode:
    """Return a file's object by its name, or else the only one that is `wanted`."""
    objects = load(path)
    fitting = [own for own, node in objects.items() if wanted(node)]
    if name not in fitting and (name is not None or len(fitting) != 1):
        raise ValueError(
            f"{Path(path).name} has {listing(objects, 20)}. "
            + (f"Choose with name= from {listing(fitting, 20)}." if fitting else f"None is {what}.")
        )
    return objects[name or fitting[0]]
