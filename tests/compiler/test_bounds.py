"""A run with bounds checked proves nothing unless a kernel then does check them."""

import os

import numpy as np
import pytest

from pymc_scr.graph.tape import ADD, Tape, play


@pytest.mark.skipif(os.environ.get("NUMBA_BOUNDSCHECK") != "1", reason="bounds are not checked")
def test_an_index_out_of_bounds_is_caught():
    beyond = np.array([[ADD, 0, 2, 0, 0]])
    with pytest.raises(IndexError):
        play(Tape(registers=np.zeros(2), instructions=beyond, everything=np.arange(1)))
