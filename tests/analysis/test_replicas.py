"""The replica study: each replica's errors are those of the call on it alone, and the figures are right."""

import math
import pickle
import tracemalloc
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxmc as mc
from helpers import agrees, ar1, slow_cases
from jaxmc.stats.series import chains as chains_module

METHODS = ["naive", "binning", "bins", "window", "jackknife", "bootstrap", "estimate"]
NOISE = ar1(np.random.default_rng(0), 0.5, 128, 256)


def rows_of(study):
    return study.to_pandas().set_index(["method", "steps"])


def binder(m4, m2):
    return 1 - m4 / (3 * m2**2)


def mixed(rng, steps):
    """Replicas whose owners choose different bins, windows and blocks, and come to different verdicts."""
    x = np.concatenate([ar1(rng, phi, 3, steps) for phi in (-0.8, 0, 0.5, 0.9, 0.995)])
    interleaved = ar1(rng, 0.9, 50, steps // 50).T.ravel()
    return np.array([*x, np.exp(2 * x[3]), x[4] > 2.5, np.full(steps, 0.1), interleaved])


@slow_cases("steps", [2000, 10, 100, 40_000])
def test_each_error_and_verdict_is_that_of_the_call_on_one_chain(steps):
    x = mixed(np.random.default_rng(1), max(steps, 2000))
    study, each = mc.replica_study(x, lengths=steps, bins=min(steps, 16)), []
    for chain in x[:, :steps]:
        each.append(
            {**mc.compare(chain), "bins": mc.estimate(chain, bins=min(steps, 16)), "estimate": mc.estimate(chain)}
        )
    for method in METHODS:
        np.testing.assert_allclose(study.errors(method, steps), [own[method].error for own in each], 1e-9, 1e-15)
        row, accepted = rows_of(study).loc[method, steps], np.array([own[method].reliable for own in each])
        assert row.accepted == accepted.mean()
        held = np.array([low <= study.truth <= high for low, high in (own[method].interval(0.95) for own in each)])
        assert row.coverage95 == held.mean()
        assert row.accepted_coverage95 == held[accepted].mean() if accepted.any() else np.isnan(row.accepted_coverage95)
    if steps == 2000:
        assert len({own["jackknife"].dof for own in each}) > 3
        assert 0.2 < rows_of(study).accepted["estimate", steps] < 0.8


@slow_cases("f", [binder, lambda m4, m2: jnp.log(m4) / m2, lambda m4, m2: math.sqrt(m4) / m2])
def test_a_function_is_resampled_as_on_one_chain(f):
    x = np.concatenate([ar1(np.random.default_rng(2), phi, 8, 2000) for phi in (0.2, 0.9)])
    study = mc.replica_study(x**4, x**2, f=f, lengths=[2000], truth=0, seed=5)
    jackknife = [mc.jackknife(f, own**4, own**2) for own in x]
    bootstrap = [mc.bootstrap(f, own**4, own**2, seed=5) for own in x]
    for method, each in ("jackknife", jackknife), ("bootstrap", bootstrap):
        np.testing.assert_allclose(study.errors(method, 2000), [own.error for own in each], 1e-9)
        assert rows_of(study).accepted[method, 2000] == np.mean([own.reliable for own in each])
    row = rows_of(study).loc["jackknife", 2000]
    assert row.bias == pytest.approx(np.mean([own.mean for own in jackknife]))
    assert row.corrected_bias == pytest.approx(np.mean([own.mean - own.bias for own in jackknife]))


def test_batches_change_nothing_but_the_draws_of_the_bootstrap(monkeypatch):
    whole = mc.replica_study(NOISE, lengths=256)
    monkeypatch.setattr(chains_module, "BATCH_REPLICAS", 127)  # so the last batch is a single replica
    cut = mc.replica_study(NOISE, lengths=256)
    for method in METHODS:
        np.testing.assert_allclose(*(each.errors(method, 256)[:127] for each in (cut, whole)), 1e-12)
        change = abs(cut.errors(method, 256)[-1] / whole.errors(method, 256)[-1] - 1)
        assert 1e-6 < change < 0.16 if method == "bootstrap" else change < 1e-12


def variance_of_mean(phi, steps):
    """Of so many steps with ρ(t) = phi^t and unit variance."""
    return ((1 + phi) / (1 - phi) - 2 * phi * (1 - phi**steps) / (steps * (1 - phi) ** 2)) / steps


def expected_square(phi, steps, bins):
    """The mean squared error from equal bins, over the true one. With bins of one step it is the naive error's."""
    return (variance_of_mean(phi, steps // bins) / variance_of_mean(phi, steps) - 1) / (bins - 1)


def median_ratio(phi, steps, bins):
    """For normal values the squared error is a sum of χ² terms, weighted by the eigenvalues of the bins' covariance."""
    size, lag = steps // bins, np.abs(np.subtract.outer(*[np.arange(bins)] * 2))
    covariance = np.where(
        lag, phi ** (size * np.maximum(lag - 1, 0) + 1) * ((1 - phi**size) / (size * (1 - phi))) ** 2, 0
    ) + variance_of_mean(phi, size) * np.eye(bins)
    weights = np.linalg.eigvalsh(covariance - covariance.mean(0) - covariance.mean(1)[:, None] + covariance.mean())
    squares = np.random.default_rng(0).chisquare(1, (4000, bins)) @ weights / (bins * (bins - 1))
    return math.sqrt(np.median(squares) / variance_of_mean(phi, steps))


@cache
def known(name):
    """Return φ, the variance of one step, and the study of a process with ρ(t) = φ^t."""
    if name == "fleas":
        x = mc.simulate(mc.Ehrenfest(50), chains=2048, steps=512, warmup=512, seed=1, record="n").series("n")
        return 1 - 2 / 50, 12.5, mc.replica_study(x, truth=25)
    return name, 1, mc.replica_study(ar1(np.random.default_rng(3), name, 2048, 512))


@pytest.mark.long
@slow_cases("name", [0.6, "fleas", -0.7, 0.95])
def test_the_naive_ratio_and_that_of_fixed_bins_have_their_closed_forms(name):
    phi, variance, study = known(name)
    assert study.reliable, study.reason
    assert study.lengths == [16, 32, 64, 128, 256, 512]
    for steps in study.lengths:
        true = variance * variance_of_mean(phi, steps)
        for method, bins in ("naive", steps), ("bins", 16):
            row, squares = rows_of(study).loc[method, steps], study.errors(method, steps) ** 2 / true
            expected = expected_square(phi, steps, bins)
            assert agrees(squares.mean(), stats.sem(squares), expected, 0.03 * expected)
            assert agrees(row.spread, row.spread_error, math.sqrt(true), 0.02 * math.sqrt(true))
            assert agrees(row.ratio, row.ratio_error, median_ratio(phi, steps, bins), 0.025 * row.ratio)


def test_tau_and_the_lengths_to_trust():
    phi, _, study = known(0.6)
    rows, tau = rows_of(study), (1 + phi) / (1 - phi) / 2
    naive, window = rows.loc["naive", 512], rows.loc["window", 512]
    assert agrees(naive.tau_bias, naive.tau_bias_error, 0.5 / tau - 1, 0.01)
    assert agrees(window.tau_bias, window.tau_bias_error, 0, 0.03)
    assert rows.tau_bias["estimate", 512] == pytest.approx(window.tau_bias, abs=0.02)
    assert (rows.answered["window", 16] < 0.5, np.isnan(rows.ratio["window", 16])) == (True, True)
    # Sixteen bins have a median ratio of 0.84 at 128 steps, 0.91 at 256 and 0.94 at 512.
    assert (study.trusted_from["naive"], study.trusted_from["bins"] in (256, 512)) == (None, True)
    assert rows.trusted["bins"].tolist() == [steps >= study.trusted_from["bins"] for steps in study.lengths]
    assert "Unproven at these lengths: naive" in " ".join(str(study).split())


def test_independent_normal_values_have_students_coverage_and_the_scatter_of_chi():
    study = mc.replica_study(np.random.default_rng(4).normal(size=(4096, 16)))
    row, (low, median, high) = rows_of(study).loc["naive", 16], stats.chi(15).ppf(stats.norm.cdf([-1, 0, 1]))
    assert agrees(row.coverage68, row.coverage68_error, 0.6827, 0.008)
    assert agrees(row.coverage95, row.coverage95_error, 0.95, 0.004)
    assert agrees(row.scatter, row.scatter_error, (high - low) / (2 * median), 0.004)
    assert study.trusted_from["naive"] == 16


@pytest.mark.parametrize("truth", [None, 1])
def test_the_bias_of_a_variance_and_its_cure(truth):
    x = np.random.default_rng(5).normal(size=(4096, 16))
    study = mc.replica_study(x**2, x, f=lambda x2, x1: x2 - x1**2, truth=truth)
    row, largest = rows_of(study).loc["jackknife", 16], 0.007 if truth else 0.002  # the pooled value shares their luck
    assert agrees(row.bias, row.bias_error, -1 / 16, largest)
    assert agrees(row.corrected_bias, row.corrected_bias_error, 0, largest)
    assert "after the jackknife's correction" in str(study)


@pytest.mark.slow
@pytest.mark.long
def test_the_errors_of_the_figures_are_their_scatter():
    """Over 150 studies a standard deviation is known to 6%. That of τ may be too large, since the truth shares it."""
    rng, each = np.random.default_rng(6), []
    for _ in range(150):
        x = ar1(rng, 0.4, 400, 128)
        each.append(mc.replica_study(x**2, x, f=lambda x2, x1: x2 - x1**2, lengths=128).to_pandas())
    rows = pd.concat(each).query("method != 'naive'").groupby("method")
    for name in "ratio", "scatter", "coverage68", "coverage95", "spread", "bias", "corrected_bias", "tau_bias":
        assert (rows[name].std() / rows[f"{name}_error"].mean()).between(0.5 if name == "tau_bias" else 0.7, 1.3).all()


@pytest.mark.slow
@pytest.mark.long
def test_binning_on_the_critical_energy():
    run = mc.simulate(mc.Ising(16, beta="critical"), chains=2048, steps=16_384, seed=1, record="energy")
    rows = rows_of(mc.replica_study(run.series("energy"), lengths=[256, 16_384]))
    assert agrees(rows.ratio["binning", 256], rows.ratio_error["binning", 256], 0.7, 0.015)
    assert agrees(rows.ratio["binning", 16_384], rows.ratio_error["binning", 16_384], 0.97, 0.02)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_replicas():
    x, peaks = np.random.default_rng(7).normal(size=(4096, 2048)), []
    for replicas in 512, 512, 4096:
        tracemalloc.start()
        mc.replica_study(x[:replicas], lengths=2048)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_types_offsets_and_x64_change_nothing():
    counts = np.round(4 * NOISE)
    expected = rows_of(mc.replica_study(counts, lengths=256)).select_dtypes(float)
    with jax.enable_x64(True):
        studies = [mc.replica_study(jnp.asarray(counts), lengths=256)]
    for x in counts.astype(np.int8), counts.astype(np.float32), list(counts), counts + 2.0**30:
        studies.append(mc.replica_study(x, lengths=np.array([256])))
    for study in studies:
        pd.testing.assert_frame_equal(rows_of(study).select_dtypes(float), expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("x", "options", "reason"),
    [
        (NOISE[:32], {}, "32 replicas are too few for a true spread"),
        (np.random.default_rng(0).standard_cauchy((128, 256)), {}, "128 replicas are too few for a true spread"),
        (np.full((128, 256), 0.1), {}, "all replicas have the same value"),
        (np.tile(NOISE[0], (128, 1)), {}, "are identical"),
        (np.tile(NOISE[:32], (4, 1)), {}, "are identical"),
        (NOISE - NOISE.mean(1, keepdims=True), {}, "its own mean taken off"),
        (ar1(np.random.default_rng(0), 0.9, 256, 128).T, {}, "transposed"),
        (NOISE + 5 * 0.9 ** np.arange(256), {}, "drift from their start"),
        (NOISE + 1e15, {}, "subtract their offset"),
        (NOISE * 1e200, {}, "rescale"),
        (NOISE + 0.1, {"f": np.log}, "f is NaN or infinite for some replicas"),
    ],
)
def test_replicas_that_give_no_truth_are_marked_and_trust_nothing(x, options, reason):
    study = mc.replica_study(x, lengths=256, **options)
    assert (study.reliable, reason in study.reason, reason in " ".join(str(study).split())) == (False, True, True)
    assert not study.to_pandas()[["reliable", "trusted"]].any(axis=None)


def test_with_a_given_truth_a_bias_is_a_finding():
    study = mc.replica_study(NOISE + 10 * 0.9 ** np.arange(256), lengths=256, truth=0)
    assert study.reliable
    assert ["drift" in study.notes[0], "not the given truth" in study.notes[1]] == [True, True]
    assert rows_of(study).coverage95["naive", 256] < 0.5
    assert mc.replica_study(NOISE + 1e12, lengths=256, truth=1e12 + 0.25).truth == 1e12 + 0.25


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        ([NOISE[:15]], {}, "15 replicas are too few to give a true spread"),
        ([NOISE[0]], {}, "1 replica is too few"),
        ([NOISE[:, :1]], {}, "at least 2 steps"),
        ([[*NOISE, NOISE[0, :9]]], {}, "equal length, but those of the series have from 9 to 256 steps"),
        ([np.where(NOISE[3, 7] == NOISE, np.nan, NOISE)], {}, "NaN in chain 3 at position 7"),
        ([NOISE[..., None]], {}, "one number for each step"),
        ([NOISE, NOISE], {}, "2 series need f"),
        ([NOISE, NOISE[:, :9]], {"f": np.add}, "chains and steps must agree"),
        ([np.exp, NOISE], {}, "give the series first"),
        ([NOISE], {"f": 3}, "f must be a function"),
        ([NOISE], {"f": lambda mean: [mean, mean]}, "f must return one number"),
        ([NOISE - 3], {"f": np.log}, "f is nan at the means of all replicas"),
        ([NOISE], {"lengths": [16, 257]}, "only 256 steps"),
        ([NOISE], {"lengths": [1]}, "each of the lengths"),
        ([NOISE], {"truth": np.nan}, "truth must be a finite number"),
        ([NOISE], {"bins": 1}, "bins must be"),
    ],
)
def test_bad_input_is_named(series, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mc.replica_study(*series, **options)


def test_a_result_in_place_of_its_series_says_how_to_get_one():
    with pytest.raises(TypeError, match=r"this is a result.*result\.series"):
        mc.replica_study(mc.analyze({"x": NOISE}))


def test_the_result(tmp_path):
    study = mc.replica_study(NOISE[:, :40])
    assert (study.lengths, study.replicas, study.truth) == ([16, 32, 40], 128, pytest.approx(NOISE[:, :40].mean()))
    assert list(rows_of(study).index) == [(method, steps) for method in METHODS for steps in study.lengths]
    study.to_csv(tmp_path / "study.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "study.csv").ratio, study.to_pandas().ratio)
    assert str(pickle.loads(pickle.dumps(study))) == str(study)
    assert study._repr_html_().count("<table>") == 3
    assert np.isnan(mc.replica_study(NOISE[:, :8]).errors("bins", 8)).all()
    with pytest.raises(ValueError, match="did you mean 'binning'"):
        study.errors("bining", 16)
    with pytest.raises(ValueError, match=r"has the lengths \[16, 32, 40\]"):
        study.errors("naive", 17)


def test_the_picture_has_the_figures_against_the_length(tmp_path):
    study = known(0.6)[2]
    figure = mc.plot.replicas(study, path=tmp_path / "study.png")
    for axes, column in zip(figure.axes, ("ratio", "coverage68", "coverage95"), strict=True):
        assert [each.get_label() for each in axes.containers] == METHODS
        steps, values = axes.containers[1].lines[0].get_data()
        assert (list(steps), list(values)) == (study.lengths, list(rows_of(study)[column]["binning"]))
    assert (tmp_path / "study.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(TypeError, match="replica_study"):
        mc.plot.replicas(NOISE)
