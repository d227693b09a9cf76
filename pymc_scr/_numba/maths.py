"""Fast elementary functions and array operations for kernels.

A loop that calls the system's `exp` or `log` handles one number at a time. These versions are plain
arithmetic, so the compiler can vectorise the loop and handle several at once. Their relative error
is about 1e-13.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from pymc_scr._numba.jit import inline
from pymc_scr._numba.structs import Floats

SMALL = 0.8  # Below this hazard, `log_excess` and its derivative use their Taylor series.
_LN2 = 0.6931471805599453
_BIAS = 2.0**52 + 1023  # Adding this to a whole number n puts the exponent of 2**n in the low bits.


@intrinsic
def _reinterpret(typing_context: Any, value: Any) -> Any:
    """Read a float's bits as an integer, or the other way round."""
    result = types.int64 if value == types.float64 else types.float64

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(result))

    return result(value), generate


@inline
def exp(x: float) -> float:
    """Return e**x, as 2**n times the Taylor series of e**r, where x = n log(2) + r.

    The result is zero for x below -700, because arithmetic on still smaller numbers is slow. An x
    above 700 is treated as 700.
    """
    safe = x if x > -700.0 else -700.0
    safe = safe if safe < 700.0 else 700.0
    n = np.rint(safe * (1 / _LN2))
    r = safe - n * _LN2
    r2 = r * r
    r4 = r2 * r2
    low = 1.0 + r + r2 * (1 / 2 + r * (1 / 6))
    middle = 1 / 24 + r * (1 / 120) + r2 * (1 / 720 + r * (1 / 5040))
    high = 1 / 40320 + r * (1 / 362880) + r2 * (1 / 3628800 + r * (1 / 39916800))
    value = (low + r4 * (middle + r4 * high)) * _reinterpret(_reinterpret(n + _BIAS) << 52)
    return value if x > -700.0 else 0.0


@inline
def log(x: float) -> float:
    """Return the logarithm of a finite number, or minus infinity if it is below 1e-307."""
    bits = _reinterpret(x)
    n = (bits - 0x3FE6A09E667F3BCD) >> 52  # This n puts x / 2**n between 1/√2 and √2.
    mantissa = _reinterpret(bits - (n << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    s4 = s2 * s2
    low = 1.0 + s2 * (1 / 3) + s4 * (1 / 5 + s2 * (1 / 7))
    high = 1 / 9 + s2 * (1 / 11) + s4 * (1 / 13 + s2 * (1 / 15))
    value = np.int32(n) * _LN2 + 2.0 * s * (low + s4 * s4 * high)
    return value if x > 1e-307 else -np.inf


@inline
def log1p(x: float) -> float:
    """Return log(1 + x), accurately even when x is near zero."""
    series = x * (1.0 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5)))))
    return series if abs(x) < 2e-3 else log(1.0 + x)


@inline
def chance(hazard: float) -> float:
    """Return the probability of at least one event, 1 - exp(-hazard)."""
    x = hazard
    series = x * (1.0 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120)))))
    return series if x < 5e-3 else 1.0 - exp(-x)


@inline
def odds_over_hazard(hazard: float) -> float:
    """Return (exp(x) - 1) / x, the ratio of the odds of at least one event to its hazard x."""
    x = hazard
    return 1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24))) if x < 2e-3 else (exp(x) - 1.0) / x


@inline
def log_excess_series(x: float) -> float:
    """Return the Taylor series of `log_excess`, which is accurate for x below `SMALL`."""
    y = x * x
    tail = 1 / 181440 - y * (1 / 9676800 - y * (1 / 479001600 - y * (691 / 15692092416000)))
    return x * (1 / 2 + x * (1 / 24 - y * (1 / 2880 - y * tail)))


@inline
def log_excess_series_derivative(x: float) -> float:
    """Return the derivative of `log_excess_series`."""
    y = x * x
    tail = 1 / 30240 - y * (1 / 1209600 - y * (1 / 47900160 - y * (691 / 1307674368000)))
    return 1 / 2 + x * (1 / 12 - y * (1 / 720 - y * tail))


@inline
def log_excess(hazard: float) -> float:
    """Return log((exp(x) - 1) / x), the log ratio of the odds of a detection to its hazard x."""
    x = hazard
    return log_excess_series(x) if x < SMALL else x + log((1.0 - exp(-x)) / x)


@inline
def log_excess_derivative(hazard: float) -> float:
    """Return the derivative of `log_excess`."""
    x = hazard
    return log_excess_series_derivative(x) if x < SMALL else 1.0 / (1.0 - exp(-x)) - 1.0 / x


@inline
def fill(target: Floats, value: float) -> None:
    """Set every element of `target` to one value."""
    for i in range(len(target)):
        target[i] = value


@inline
def add_scaled(target: Floats, factor: float, source: Floats) -> None:
    """Add `factor` times `source` to `target`, in place."""
    for i in range(len(source)):
        target[i] += factor * source[i]


@inline
def summed(values: Floats) -> float:
    """Return the sum of the values."""
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@inline
def search(ordered: Floats, low: int, high: int, value: float) -> int:
    """Return the first position from `low` up to `high` that holds at least `value`.

    The array must be sorted. If there is no such position, the result is `high`.
    """
    while low < high:
        middle = (low + high) >> 1
        if ordered[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@inline
def largest(values: Floats) -> float:
    """Return the largest of the values.

    The compiler vectorises a maximum of integers but not of floats, so each float is mapped to an
    integer in a way that keeps their order.
    """
    top = -(1 << 63)
    for i in range(len(values)):
        bits = _reinterpret(values[i])
        top = max(top, bits ^ ((bits >> 63) & 0x7FFFFFFFFFFFFFFF))
    return _reinterpret(top ^ ((top >> 63) & 0x7FFFFFFFFFFFFFFF))
