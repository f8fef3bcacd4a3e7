"""`estimate` on series as people have them."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxmc as mc
from helpers import agrees, ar1, assert_mean, tau_agrees

FIELDS = ("mean", "error", "dof", "tau_int", "tau_int_error", "ess", "reliable", "reason")


def series(phi=0.5, chains=4, steps=2000, seed=0):
    return ar1(np.random.default_rng(seed), phi, chains, steps)


def fields(estimate):
    return [getattr(estimate, name) for name in FIELDS]


@pytest.mark.parametrize(("chains", "steps"), [(1, 200_000), (5, 40_000), (20, 10_000), (500, 400)])
def test_the_error_and_the_time_of_a_known_series(chains, steps):
    found = mc.estimate(series(0.8, chains, steps))
    assert_mean(found, 0, 0.012)
    assert agrees(found.error, found.error / np.sqrt(2 * found.dof), np.sqrt(9 / 200_000), 0.002)
    assert tau_agrees(found, 4.5, 0.1)
    assert found.discard == 0


@pytest.mark.parametrize("chains", [4, 300])
def test_a_recorded_run_gets_the_estimate_of_the_run(chains):
    run = mc.simulate(mc.Gaussian(), chains=chains, steps=3000, seed=1, record="x")
    for found in mc.estimate(run.series("x")), mc.analyze(run)["x"]:
        assert (found.mean, found.error) == pytest.approx((run["x"].mean, run["x"].error), rel=1e-9)
        assert (found.dof, found.reliable) == (run["x"].dof, True)


@pytest.mark.parametrize("shape", [(1000,), (3, 1001), (64, 77)])
def test_a_constant(shape):
    found = mc.estimate(np.full(shape, 0.1))
    assert (found.mean, found.error, found.reliable) == (0.1, 0, False)
    assert "never changed" in found.reason


@pytest.mark.parametrize("chains", [3, 40, 600])
def test_a_frozen_chain_and_identical_chains_are_named(chains):
    frozen, copied, merged = series(chains=chains), series(chains=chains), series(chains=chains)
    frozen[1], copied[2], merged[2, 300:] = 0.0, copied[0], merged[0, 300:]
    assert "never changed in chain 1," in mc.estimate(frozen).reason
    for each in copied, merged, [chain[: 1000 + i] for i, chain in enumerate(copied)]:
        assert "chains 0, 2 are identical" in mc.estimate(each).reason
    assert "never changed in chain 1," in mc.estimate([frozen[0], frozen[1, :300], *frozen[2:]]).reason


@pytest.mark.parametrize(("chains", "copies"), [(32, 4), (32, 16), (1, 128)])
def test_many_copies_do_not_vouch_for_each_other(chains, copies):
    found = mc.estimate(np.tile(np.random.default_rng(0).normal(size=(chains, 200)), (copies, 1)))
    assert found.reason.startswith(f"chains 0, {chains}, {2 * chains}")


def test_a_frozen_chain_beside_a_single_moving_one():
    moving = series(chains=1)[0]
    assert "never changed in chain 0," in mc.estimate([np.full(2000, moving.mean()), moving]).reason
    assert "never changed" not in mc.estimate([np.zeros(2000), np.arange(2000) == 700]).reason


def test_chance_explains_frozen_and_identical_chains_of_a_discrete_model():
    rng = np.random.default_rng(0)
    cold, short = rng.random((4096, 200)) < 0.005, rng.integers(2, size=(4096, 12))
    for each, truth in (cold, 0.005), (short, 0.5):
        assert len(np.unique(each, axis=0)) < len(each)
        assert_mean(mc.estimate(each), truth, 0.003)
    twins = rng.integers(2, size=(4, 2000))
    assert "identical" in mc.estimate([*twins, twins[1]]).reason


@pytest.mark.parametrize(("scale", "shift"), [(1e-20, 0), (1e20, 0), (1, 1e9), (-3, 7)])
@pytest.mark.parametrize(("phi", "chains", "steps"), [(0.5, 1, 20_000), (0.99, 4, 500), (0.5, 300, 100)])
def test_scale_and_offset_change_neither_time_nor_verdict(scale, shift, phi, chains, steps):
    plain = series(phi, chains, steps)
    for discard in 0, "auto":
        before, after = mc.estimate(plain, discard=discard), mc.estimate(plain * scale + shift, discard=discard)
        assert after.error == pytest.approx(abs(scale) * before.error, rel=1e-4, abs=0)
        assert after.tau_int == pytest.approx(before.tau_int, rel=1e-4, nan_ok=True)
        assert (after.reason, after.discard) == (before.reason, before.discard)


@pytest.mark.parametrize(
    "form",
    [
        lambda x: x.astype(bool),
        lambda x: x.astype(np.uint8),
        lambda x: x.astype(np.float32),
        lambda x: x.astype(">f8"),
        lambda x: x.astype(object),
        lambda x: x.tolist(),
        lambda x: (value for value in x),
        lambda x: [x],
        lambda x: pd.Series(x, index=np.arange(len(x))[::-1]),
        lambda x: pd.Series(x, dtype="Int64"),
        lambda x: pd.Series(x, dtype="boolean"),
        lambda x: pd.DataFrame({"a": x}),
        lambda x: xr.DataArray(x[:, None], dims=("draw", "chain")),
        lambda x: np.repeat(x, 2)[::2],
        np.ma.masked_array,
        jnp.asarray,
    ],
)
def test_every_type_gives_the_result_of_float64(form):
    values = (series(chains=1, steps=9000)[0] > 0).astype(float)
    values.flags.writeable = False
    assert fields(mc.estimate(form(values))) == fields(mc.estimate(values))


def test_the_input_and_the_precision_of_jax_are_left_alone():
    values = series() + 1e6
    before, found = values.copy(), mc.estimate(values, discard="auto")
    assert np.array_equal(values, before)
    assert jnp.zeros(1).dtype == np.float32
    with jax.enable_x64(True):
        assert fields(mc.estimate(values, discard="auto")) == fields(found)


@pytest.mark.parametrize("count", range(1, 9))
def test_a_handful_of_values(count):
    values = np.arange(count) ** 2.0
    for each in values, values[:, None], [values[:1], values][-1:]:
        for options in {}, {"discard": "auto"}, {"weights": np.ones_like(each)}:
            found = mc.estimate(each, **options)
            assert found.mean == pytest.approx(values[found.discard :].mean())
            assert not found.reliable
            assert "degrees of freedom" in found.reason


@pytest.mark.parametrize(
    ("values", "options", "error", "message"),
    [
        ([], {}, ValueError, "no values"),
        (np.zeros((3, 0)), {}, ValueError, "no values"),
        ([[1, 2], []], {}, ValueError, "chain 1 of the series has no values"),
        ([[1, 2, 3], [1, 2, np.nan]], {}, ValueError, "NaN in chain 1 at position 2"),
        ([[1], [1, -np.inf, 3]], {}, ValueError, "infinity in chain 1 at position 1"),
        ([1, None, 2], {}, ValueError, "NaN in chain 0 at position 1"),
        (pd.Series([1, None], dtype="Int64"), {}, ValueError, "NaN in chain 0 at position 1"),
        (np.ma.masked_greater([1, 5], 2), {}, ValueError, r"masked value at \(1,\)"),
        (["1", "2"], {}, TypeError, "real numbers"),
        ([1j, 2], {}, TypeError, "real numbers"),
        (None, {}, TypeError, "must be an array"),
        ("file.csv", {}, TypeError, "analyze"),
        (pd.DataFrame({"a": [1], "b": [2]}), {}, TypeError, "analyze"),
        (np.broadcast_to(0.0, (10**6, 10**6)), {}, ValueError, "limit is 250,000,000"),
        (range(10**12), {}, ValueError, "limit is 250,000,000"),
        ([1, 2], {"discard": 2}, ValueError, "leaves nothing"),
        ([1, 2], {"discard": -1}, ValueError, "discard must be"),
        ([1, 2], {"discard": 0.5}, ValueError, "discard must be"),
        ([1, 2], {"discard": "all"}, ValueError, "discard must be"),
        ([1, 2], {"weights": [1]}, ValueError, "must agree"),
        ([1, 2], {"weights": [1, -1]}, ValueError, "negative"),
        ([1, 2], {"weights": [0, 0]}, ValueError, "all 0"),
        ([1, 2], {"bins": 3}, ValueError, "bins must be at most"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named(values, options, error, message):
    with pytest.raises(error, match=message):
        mc.estimate(values, **options)


@given(st.lists(st.integers(1, 300), min_size=1, max_size=40), st.integers(0, 3))
@pytest.mark.slow
def test_every_value_counts_once(lengths, discard):
    rng = np.random.default_rng(lengths)
    chains = [rng.standard_normal(length) + i for i, length in enumerate([*lengths, 4])]
    kept = np.concatenate([chain[discard:] for chain in chains])
    assert mc.estimate(chains, discard=discard).mean == pytest.approx(kept.mean(), rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("lengths", [(1, 1, 30_000), (5000, 9000, 16_002), tuple(range(200, 400, 2))], ids=len)
def test_chains_of_unequal_length_have_the_right_error(lengths):
    rng = np.random.default_rng(0)
    found = [mc.estimate([ar1(rng, 0.5, 1, length)[0] for length in lengths]) for _ in range(40)]
    assert np.median([each.error for each in found]) == pytest.approx(np.sqrt(3 / sum(lengths)), rel=0.08)
    assert sum(each.reliable for each in found) >= 35


def test_faults_show_in_chains_of_unequal_length():
    chains = [chain[: 300 + 7 * i] for i, chain in enumerate(series(chains=50, steps=700))]
    assert "drifts" in mc.estimate([chain + 3 * 0.8 ** np.arange(len(chain)) for chain in chains]).reason
    assert "disagree" in mc.estimate([chain + i % 3 for i, chain in enumerate(chains)]).reason


@pytest.mark.parametrize(
    ("phi", "chains", "steps"), [(0.9, 1, 5000), (0.3, 4, 2000), (0.9, 1000, 20), (0.3, 4096, 100), (0.5, 64, 64)]
)
def test_a_transposed_array_is_noticed(phi, chains, steps):
    found = mc.estimate(series(phi, chains, steps).T)
    assert not found.reliable
    assert "neighbouring chains are correlated" in found.reason
    assert "transposed" in found.reason


def test_a_weak_slow_mode_gives_a_transposed_array_away():
    assert "transposed" in mc.estimate((series(0, 1, 50_000) + 0.15 * series(0.999, 1, 50_000, 1)).T).reason


def test_a_period_that_all_chains_share_is_no_fault():
    assert_mean(mc.estimate(series(steps=5000) + 3 * (-1.0) ** np.arange(5000)), 0, 0.02)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_values_beyond_squaring_say_so(scale):
    assert "rescale" in mc.estimate(series() * scale).reason


def test_an_array_observable():
    values = np.stack([series(0), series(0.5, seed=1) + 5, np.ones((4, 2000))], -1)
    found = mc.estimate(values)
    assert found.reliable.tolist() == [True, True, False]
    assert found[1].error == pytest.approx(mc.estimate(values[..., 1]).error)


@pytest.mark.parametrize("chains", [1, 4, 256])
@pytest.mark.parametrize("outlier", [0, 1e3, -1e9])
def test_auto_removes_a_slow_drift_behind_an_outlier(chains, outlier):
    steps = 40_000 // int(chains**0.5)
    values = series(0.5, chains, steps) + 4 * np.exp(-np.arange(steps) / (steps / 40))
    values[:, 0] += outlier
    assert not mc.estimate(values).reliable
    found = mc.estimate(values, discard="auto")
    assert steps / 10 < found.discard <= steps / 2
    assert_mean(found, 0, 2.5 * np.sqrt(3 / values.size))


def test_auto_leaves_a_stationary_series_nearly_whole():
    cuts = [mc.estimate(series(0.8, 2, 3000, seed), discard="auto").discard for seed in range(60)]
    assert np.mean(np.array(cuts) == 0) > 0.85
    assert np.mean(cuts) < 60


def test_auto_cannot_cure_a_drift_that_never_ends():
    found = mc.estimate(series(chains=1, steps=5000) + np.linspace(0, 5, 5000), discard="auto")
    assert not found.reliable


def test_a_fixed_number_of_bins_is_the_textbook():
    values = series(0.5, 1, 32_000)[0]
    means, found = values.reshape(32, -1).mean(1), mc.estimate(values, bins=32)
    assert (found.dof, found.reliable) == (31, True)
    assert found.interval() == pytest.approx(stats.t.interval(0.95, 31, means.mean(), stats.sem(means)))
    assert mc.estimate(values[:-7], bins=32).mean == pytest.approx(values[:-7].mean(), rel=1e-10)
    assert "degrees of freedom" in mc.estimate(values, bins=8).reason
    assert "too short" in mc.estimate(values, bins=16_000).reason


def test_multiplicities_give_the_result_of_the_repeated_rows():
    walk = mc.simulate(mc.Gaussian(), chains=1, steps=200_000, seed=1, record="x").series("x")[0]
    starts = np.flatnonzero(np.diff(walk, prepend=np.inf))
    found, whole = mc.estimate(walk[starts] ** 2, weights=np.diff(starts, append=len(walk))), mc.estimate(walk**2)
    assert found.mean == pytest.approx(whole.mean, rel=1e-12)
    assert (found.error, found.ess) == pytest.approx((whole.error, whole.ess), rel=0.2)
    assert found.reliable
    assert abs(np.mean(walk[starts] ** 2) - found.mean) > 10 * found.error


def test_importance_weights_and_weights_that_are_too_heavy():
    x = series(0, 8, 5000)
    assert_mean(mc.estimate(x, weights=1e-300 * np.exp(0.5 * x)), 0.5, 0.01)
    nearly_even = np.where(x == x.flat[0], 3, 1)
    assert all(mc.estimate(x, weights=weights).reliable for weights in (np.ones_like(x), nearly_even))
    assert "large weights" in mc.estimate(x, weights=np.exp(6 * x)).reason


def test_new_sizes_compile_nothing(compilations):
    mc.estimate(series(0, 300, 9000))
    compilations.clear()
    for chains, steps in (1, 3_000_001), (777, 5555):
        assert mc.estimate(series(0, chains, steps)).tau_int == pytest.approx(0.5, rel=0.05)
    assert not compilations
