import pickle

import numba
import numpy as np
import pytest

from pymc_scr._numba import maths
from pymc_scr.observation.captures.layout import Sums

POSITIVE = np.geomspace(1e-200, 600, 4000)
EXACT = {
    "exp": (np.exp, np.linspace(-699, 699, 4001)),
    "log": (np.log, np.geomspace(1e-300, 1e300, 4000)),
    "log1p": (np.log1p, np.r_[POSITIVE, -POSITIVE[POSITIVE < 0.99]]),
    "chance": (lambda x: -np.expm1(-x), POSITIVE),
    "log_excess": (lambda x: np.log(np.expm1(x) / x), np.geomspace(1e-2, 600, 4000)),
    "log_excess_derivative": (lambda x: -1 / np.expm1(-x) - 1 / x, np.geomspace(1e-2, 600, 4000)),
    "odds_over_hazard": (lambda x: np.expm1(x) / x, POSITIVE),
}


@pytest.mark.parametrize("name", EXACT)
def test_against_numpy(name):
    ours, (theirs, x) = getattr(maths, name), EXACT[name]
    called = numba.njit(lambda value: ours(value))
    np.testing.assert_allclose(
        list(map(called, x)), theirs(x.astype(np.longdouble)).astype(float), rtol=5e-12
    )


def test_ends_of_the_range():
    ends = numba.njit(
        lambda x: (maths.exp(x[0]), maths.exp(x[1]), maths.log(x[2]), maths.largest(x))
    )
    assert ends(np.array([-np.inf, -720.0, 0.0, -1.0])) == (0, 0, -np.inf, 0)


def test_a_struct_pickles_and_is_read_by_compiled_code():
    sums = pickle.loads(pickle.dumps(Sums(start=[0, 2], unit=[3, 4], naive=[0.5, 2], after=[])))
    assert numba.njit(lambda s: s.naive[1] * s.unit[0] + len(s.after))(sums) == 6
    with pytest.raises(TypeError, match="after"):
        Sums(start=[], unit=[], naive=[])


def test_a_kernel_called_from_python_runs_as_python():
    assert maths.summed(np.arange(4.0)) == 6
    with pytest.raises(NotImplementedError):
        maths.exp(1.0)  # It reads the bits of a float, which only compiled code can do.
