"""`simulate(..., tempering=True)`: each chain has a ladder of its own, and the result is that of the model itself."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc as mc
from helpers import TIMES, assert_mean, assert_same
from jaxmc.engine.ladders import respaced

TWO_MODES = mc.Density(lambda x: jnp.logaddexp(np.log(3) - x**2 / 2, -((x - 10) ** 2) / 2), 0.0)


@pytest.mark.slow
@pytest.mark.parametrize("update", [mc.RandomWalk(3), None, mc.HMC(0.5, 3)], ids=str)
def test_two_modes_ten_widths_apart_get_their_weights(update):
    result = mc.simulate(TWO_MODES, update, chains=256, tempering=True, seed=1)
    assert_mean(result["x"], 2.5, 0.06)
    assert result.state.shape == (256,)
    assert "round trips in each ladder" in result.notes[-1]


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [mc.Ising(4, beta=1.2, field=0.02), mc.Potts(3, q=3, beta=2, boundary="open")],
    ids=repr,
)
def test_a_cold_lattice_is_right(model):
    result, truths = (
        mc.simulate(model, chains=256, steps=2000, tempering=True, start="ordered", seed=1),
        mc.exact.enumeration(model),
    )
    assert_mean(result["energy"], truths["energy"], 0.003)


@pytest.mark.slow
@pytest.mark.parametrize("model", [TWO_MODES, mc.XY(4, beta=2)], ids=str)
def test_the_whole_ladder_goes_on_from_a_file(model, tmp_path):
    options = {"chains": 32, "warmup": 32, "tempering": 0.1, "seed": 1}
    mc.simulate(model, steps=50, out=tmp_path / "run.nc", **options)
    with pytest.raises(ValueError, match=r"a run with tempering 0\.1, not False"):
        mc.simulate(model, steps=90, out=tmp_path / "run.nc", **options | {"tempering": False})
    longer = mc.simulate(model, steps=90, out=tmp_path / "run.nc", **options)
    assert_same(longer, mc.simulate(model, steps=90, **options), rounded=TIMES)


@pytest.mark.slow
def test_a_ladder_that_no_replica_goes_round_is_marked():
    result = mc.simulate(TWO_MODES, mc.RandomWalk(3), chains=256, steps=4, warmup=0, tempering=True, seed=1)
    assert "hardly a replica went" in result["x"].reason


def test_the_rungs_of_a_gaussian_are_spaced_geometrically():
    shares = np.linspace(0.01, 1, 400)
    ratios = np.diff(np.log(respaced(shares, 50 / shares)))
    assert np.allclose(ratios, ratios.mean(), rtol=0.02)
    assert ratios.mean() * 50**0.5 == pytest.approx(1.2, rel=0.05)


@pytest.mark.parametrize(
    ("model", "update", "tempering", "message"),
    [
        (TWO_MODES, None, 2, "a share between 0 and 1"),
        (mc.Ehrenfest(), None, True, "needs a lattice model or a log_density|can follow a power"),
        (TWO_MODES, mc.Gibbs(lambda key, x: x), True, "can follow a power of the density"),
        (mc.Ising(4, beta=1), mc.Hastings(lambda key, s: -s, None), True, "has beta built in"),
        (mc.Wiener(), None, True, "tempering does not apply"),
    ],
)
def test_what_cannot_be_tempered_is_refused(model, update, tempering, message):
    with pytest.raises(ValueError, match=message):
        mc.simulate(model, update, tempering=tempering)
