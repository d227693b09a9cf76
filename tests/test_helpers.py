"""The tests' own assertions must fail when they should."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from tests.helpers import WrongMeanError, assert_mean, assert_recovered

NOISE = np.random.default_rng(1).normal(size=4000)


def test_a_mean_must_be_right_and_well_mixed():
    assert_mean(NOISE, 0)
    with pytest.raises(WrongMeanError):
        assert_mean(NOISE, 0.2)
    with pytest.raises(AssertionError, match="ESS"):
        assert_mean(NOISE[:20].repeat(200), 0)


@pytest.mark.parametrize("draws", [NOISE + 5, NOISE * 3])
def test_a_recovery_must_be_close_and_narrow(draws):
    idata = SimpleNamespace(posterior={"x": xr.DataArray([draws], dims=("chain", "draw"))})
    with pytest.raises(AssertionError, match="with a truth of 0"):
        assert_recovered(idata, "x", 0, 2)
