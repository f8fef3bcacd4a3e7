"""HMC that tunes itself, on densities with known moments."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

import jaxmc as mc
from helpers import assert_mean, assert_same, slow_cases
from posteriors import SCALES, SCHOOLS, centred_schools, scaled_gaussian, schools


@pytest.mark.slow
def test_the_eight_schools_are_right_and_their_centred_form_is_flagged():
    result = mc.simulate(mc.Density(schools, SCHOOLS, {"tau": (0, None)}), seed=1)
    assert result.reliable
    assert_mean(result["mu"], 4.3968, 0.005)
    assert_mean(result["tau"], 3.5974, 0.006)
    assert not mc.simulate(mc.Density(centred_schools, SCHOOLS, {"tau": (0, None)}), seed=1)["tau"].reliable


@pytest.mark.slow
def test_a_badly_scaled_gaussian_gets_a_dense_metric_which_a_file_keeps(tmp_path):
    moments = {"square": lambda p: (p["x"] / SCALES) ** 2, "next": lambda p: p["x"][1:] * p["x"][:-1]}
    result = mc.simulate(mc.Density(scaled_gaussian, {"x": np.zeros(50)}), observables=moments, seed=1)
    assert result.reliable
    assert (np.shape(result.update.metric), result.update.leaps < 8) == ((50, 50), True)
    for i in range(0, 49, 8):
        assert_mean(result["square"][i], 1, 0.004)
        assert_mean(result["next"][i], truth := 0.9 * SCALES[i] * SCALES[i + 1], 0.004 * truth)
    result.save(tmp_path / "gaussian.nc")
    assert mc.load(tmp_path / "gaussian.nc").update == result.update


@pytest.mark.long
@pytest.mark.slow
def test_chains_leave_a_start_that_is_far_stiffer_than_the_bulk():
    data = 1000 + 100 * np.random.default_rng(1).normal(size=50)
    model = mc.Density(lambda p: norm.logpdf(data, p["m"], p["s"]).sum(), {"m": 0, "s": 1}, {"s": (0, None)})
    result = mc.simulate(model, observables={"variance": lambda p: p["s"] ** 2}, seed=1)
    assert_mean(result["m"], data.mean(), 0.05)
    assert_mean(result["variance"], 50 * data.var() / 46, 10)


@pytest.mark.slow
def test_a_variable_that_the_density_leaves_free_spoils_the_run():
    result = mc.simulate(mc.Density(lambda p: -(p["held"] ** 2), {"held": 0, "free": 0}), chains=64, steps=100, seed=1)
    assert not result["free"].reliable


@pytest.mark.slow
def test_a_trajectory_that_would_return_to_its_start_is_jittered():
    model, run = mc.Gaussian(), {"chains": 256, "steps": 400, "warmup": 100, "start": 3.0, "seed": 1}
    step = 2 * np.sin(np.pi / 20)  # twenty such leaps are exactly one period
    assert not mc.simulate(model, mc.HMC(step, 20), **run).reliable
    assert_mean(mc.simulate(model, mc.HMC(step, 20, jitter=0.5), **run)["x2"], 1, 0.01)


@slow_cases(
    "update", [mc.HMC(leaps=7), mc.HMC(0.3), mc.HMC(metric=4.0), mc.Cycle(mc.HMC(), mc.RandomWalk())], quick=0, ids=str
)
def test_only_what_is_left_out_is_tuned(update):
    result = mc.simulate(mc.Gaussian(sigma=2), update, chains=256, seed=1)
    assert_mean(result["x2"], 4, 0.04)
    for asked, tuned in zip(update._leaves(), result.update._leaves(), strict=True):
        assert all(value in (None, getattr(tuned, name)) for name, value in vars(asked).items())
        assert not tuned._needs_tuning()


@pytest.mark.long
@pytest.mark.slow
def test_a_light_free_field_gets_a_long_trajectory():
    result = mc.simulate(mc.Phi4(20, mass2=0.01, quartic=0), mc.HMC(), chains=64, steps=300, seed=1)
    waves = 4 * np.sin(np.pi * np.arange(20) / 20) ** 2
    assert_mean(result["phi2"], (1 / (0.01 + waves[:, None] + waves)).mean(), 0.01)
    assert result["magnetization2"].tau_int < 3


@pytest.mark.slow
def test_the_chains_do_not_depend_on_their_number_and_a_sweep_prints_no_metric():
    def model(width):
        return mc.Density(
            lambda p: -jnp.sum(p["x"] ** 2) / width - 9 * jnp.sum(jnp.diff(p["x"]) ** 2), {"x": np.zeros(4)}
        )

    run = {"steps": 50, "warmup": 32, "seed": 1}
    few, scan = mc.simulate(model(1), chains=64, **run), mc.sweep([model(1), model(5)], chains=64, **run)
    assert np.array_equal(mc.simulate(model(1), chains=1000, **run).state["x"][:64], few.state["x"])
    assert_same(scan[0], few, rounded=("tau_int", "tau_int_error", "ess"))
    assert "metric" not in repr(scan)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"adjusted": False}, "needs step_size and leaps"),
        ({"jitter": 2}, "between 0 and 1"),
        ({"metric": [1, -1]}, "positive variances"),
        ({"metric": [[1, 2], [2, 1]]}, "positive definite"),
        ({"metric": [1, 1, 1]}, r"of shape \(2,\)"),
        ({"metric": [1, 1], "step_size": [1, 1]}, "one number"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        mc.simulate(mc.Density(lambda x: -(x**2).sum(), [0, 0]), mc.HMC(**settings))
