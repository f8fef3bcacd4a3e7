"""A tile of one word finds the neighbours that a wider one does."""

import numpy as np
import pytest

import jaxmc as mc
from helpers import slow_cases
from jaxmc.kernels.lattice.spins import sublattices, whole


@pytest.mark.parametrize("cut", [sublattices, whole])
@slow_cases(
    ("size", "lattice"),
    [((6, 8), "square"), ((2, 4), "square"), ((5, 4), "square"), ((4, 2, 6), "cubic"), ((3, 4), "honeycomb")],
    quick=2,
)
def test_a_single_word_has_the_neighbours_of_the_tables(size, lattice, cut):
    sites = cut(mc.Ising(size, beta=1, lattice=lattice)._geometry)
    assert any(sites.shifts) or size == (5, 4)
    parts = [members[:, None] for members in sites.members]  # each site holds its own number
    expected = sites.lattice.graph._adjacency.neighbours
    for own, members in enumerate(sites.members):
        assert np.array_equal(np.stack(sites.neighbours(parts, own))[..., 0], expected[:, members])
