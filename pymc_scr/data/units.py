"""Units of length and of area."""

import re

from pymc_scr._support import check_positive

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
_SQUARE_METRES = {"ha": 1e4} | {f"{unit}2": size**2 for unit, size in METRES.items()}


def area_in_units(per: str, units: str | None) -> float:
    """Return an area such as ``"100 km2"`` in squared coordinate units."""
    text = str(per).lower().replace("²", "2").replace("^", "").replace(" ", "")
    match = re.fullmatch(r"(\d+\.?\d*)?([a-z]+2?)", text)
    if not match or match[2] not in _SQUARE_METRES or float(match[1] or 1) == 0:
        raise ValueError(f"per must be an area such as 'ha', 'km2' or '100 km2', not {per!r}.")
    if units is None:
        raise ValueError(
            f"Density per {per} needs the unit of the coordinates. "
            "Build the Survey with units='m' or units='km'."
        )
    return float(match[1] or 1) * _SQUARE_METRES[match[2]] / METRES[units] ** 2


def speed_in_units(metres_a_second: float, units: str | None) -> float:
    """Return a speed in coordinate units a second. Unnamed units are taken as the speed's own."""
    return check_positive("sound_speed", metres_a_second) / METRES[units or "m"]
