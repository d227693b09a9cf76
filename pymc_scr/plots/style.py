"""What the plots share."""

from collections.abc import Iterator
from itertools import cycle
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any  # matplotlib is imported on first use, which spares every spawned worker

# Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, RED = "#0072B2", "#D55E00"
COLOURS = (BLUE, "#E69F00", "#009E73", "#CC79A7", "#56B4E9", RED)
GREY = "#666666"


def axes(ax: Axes | None, size: tuple[float, float] = (6.0, 4.0)) -> Axes:
    """Return the given axes, or else those of a new figure."""
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def animal_colours() -> Iterator[str]:
    """Repeat twelve colours without end. The second six are from Tol's muted palette."""
    return cycle((*COLOURS, "#332288", "#999933", "#882255", "#44AA99", "#AA4499", "#117733"))


def literal(label: object) -> str:
    """Escape a label, as matplotlib reads ``$`` as maths and drops one that starts with ``_``."""
    text = str(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def with_units(name: str, units: str | None) -> str:
    return f"{name} ({units})" if units else name


def legend_outside(ax: Axes, **options: Any) -> None:
    """Put the legend below the axes, where it hides no data."""
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3, frameon=False, **options)
