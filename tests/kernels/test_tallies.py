"""What a kernel counts, on packed or divided spins, is what the plain configuration holds."""

import numpy as np
import pytest

import jaxmc as mc
from helpers import assert_mean
from twins import energies, shape_of


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "update"),
    [
        (mc.Ising((33, 14), beta=0.4, coupling=(0.5, -1), field=0.1), None),
        (mc.Ising(64, beta=2), None),
        (mc.Ising((12, 9), beta=0.3, lattice="triangular"), None),
        (mc.Ising((5, 4), beta=0.3, lattice="honeycomb"), mc.HeatBath("sequential")),
        (mc.Ising((5, 7, 14), beta=0.3, lattice="cubic", coupling=(1, 1, -1)), None),
        (mc.Potts((7, 37), q=10, beta=1.0), None),
        (mc.Potts((7, 12), q=4, beta=1.0), None),
        (mc.Potts((5, 4), q=3, beta=1.0, lattice="honeycomb"), None),
        (mc.Potts(20, q=256, beta=4), None),
        (mc.Potts(7, q=3, beta=0.5, lattice="triangular"), mc.Metropolis()),
    ],
    ids=str,
)
def test_the_kernel_measures_what_is_in_the_state(model, update):
    result = mc.simulate(model, update, chains=37, steps=1, warmup=3, start="both", seed=3)
    assert result.state.shape == (37, *shape_of(model))
    s = result.state.reshape(37, -1)
    assert np.allclose(result.chain_means("energy"), energies(model, s) / s.shape[1], rtol=1e-13)
    if isinstance(model, mc.Potts):
        fractions = (s[..., None] == np.arange(model.q)).mean(1)
        m2 = (model.q * (fractions**2).sum(1) - 1) / (model.q - 1)
        assert np.allclose(result.chain_means("magnetization2"), m2, rtol=1e-12)
    else:
        assert np.allclose(result.chain_means("magnetization"), s.mean(1), rtol=1e-13)
    if "staggered_magnetization" in result:
        staggered = (s * (-1) ** np.arange(s.shape[1])).mean(1)
        assert np.allclose(result.chain_means("staggered_magnetization"), staggered)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        mc.Ising((4, 3), beta=0.6, coupling=-1, lattice="triangular"),
        mc.Potts((4, 3), q=3, beta=0.2, lattice="triangular"),
    ],
    ids=str,
)
def test_six_equal_sublattices_overflow_no_counter(model):
    result = mc.simulate(model, chains=1024, steps=300, seed=1)
    assert_mean(result["energy"], mc.exact.enumeration(model)["energy"], 1e-3)
