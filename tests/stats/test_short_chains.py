"""The verdict on few short chains, whose errors come from binning."""

import re

import numpy as np
import pytest

import families
import jaxmc as mc
from calibration import by_tool
from helpers import ar1
from jaxmc.engine.methods.equilibrium.stopping import Plan, planned
from jaxmc.stats.series.chains import Chains, chains_of
from jaxmc.stats.series.window import Correlations
from jaxmc.stats.streaming.folding import summary_of
from jaxmc.stats.verdict.doubt import Doubt, Kind, doubted, of_kind
from jaxmc.stats.verdict.independence import interleaved_chains
from jaxmc.stats.verdict.judge import judge


def misses_among_accepted(trials):
    mean, error, accepted = by_tool("jaxmc", trials).T
    return accepted.mean(), np.mean((np.abs(mean) > 3 * error)[accepted > 0])


def judged(trials):
    return judge(summary_of(Chains(trials, np.full(trials.shape[1], trials.shape[2]))))


def test_accepted_errors_are_not_those_that_came_out_too_small():
    process = families.ar(0.6)
    found = judged(process.draw(np.random.default_rng(1), 2000, 1100)[:, None])  # 275 effective samples
    variances, accepted = (found.errors.error / process.error(1, 1100)) ** 2, ~doubted(found.doubts)
    assert accepted.mean() > 0.2
    assert variances[accepted].mean() == pytest.approx(1, abs=0.05)
    assert (
        variances[accepted | of_kind(found.doubts, Kind.UNCONFIRMED)].mean() < 0.95
    )  # the limit on the sample size alone does select


@pytest.mark.slow
@pytest.mark.long
def test_single_chains_of_the_critical_energy():
    model = mc.Ising(16, beta="critical")
    result = mc.simulate(model, chains=2048, steps=8192, seed=2, record="energy")
    energy = result.series("energy") - result["energy"].mean
    for steps in 1024, 1365, 1638, 2730, 4096:
        accepted, misses = misses_among_accepted(energy[:, : 8192 // steps * steps].reshape(-1, 1, steps)[:4000])
        assert accepted < 0.1 or misses <= 0.03
    assert accepted > 0.5


def test_independent_values_need_no_confirmation():
    assert np.mean(~doubted(judged(np.random.default_rng(0).standard_normal((1000, 1, 350))).doubts)) > 0.9


def test_an_unconfirmed_error_plans_a_run_as_a_reliable_one_does():
    found = judged(ar1(np.random.default_rng(0), 0.5, 400, 200).reshape(100, 4, 200))
    estimate = found.estimate(slice(None), (100,))[np.flatnonzero(of_kind(found.doubts, Kind.UNCONFIRMED))[0]]
    assert "come out too small" in estimate.reason
    own, reliable, faulty = (
        planned(Plan(), [(each, 1.0)], 200, 4)
        for each in (estimate, estimate._with_doubt(None), estimate._with_doubt(Doubt(Kind.SKEWED)))
    )
    assert own == reliable != faulty


@pytest.mark.parametrize(("phi", "chains", "steps"), [(0.95, 200, 500), (0.9, 8, 300), (0.4, 2000, 10)])
def test_short_interleaved_chains_are_named(phi, chains, steps):
    rng = np.random.default_rng(0)
    for _ in range(5):
        assert f"reshape(-1, {chains})" in mc.estimate(ar1(rng, phi, chains, steps).T.ravel()).reason


def test_interleaved_chains_that_are_long_enough_are_accepted():
    trials = ar1(np.random.default_rng(0), 0.5, 400, 2000).reshape(100, 4, 2000).swapaxes(1, 2).reshape(100, 1, -1)
    assert misses_among_accepted(trials)[0] > 0.95


@pytest.mark.parametrize("process", [families.oscillating(7, 300), families.ar(-0.99), families.student(1.5)])
def test_oscillations_and_outliers_are_not_taken_for_interleaved_chains(process):
    series = process.draw(np.random.default_rng(0), 200, 1000)
    assert not interleaved_chains(series, *Correlations(chains_of(series).apart(slice(None))).function).any()


def test_the_footnote_names_the_quantity_that_fell_short():
    result = mc.simulate(mc.Gaussian(), mc.HMC(0.3, 10), chains=4, steps=200, seed=1)
    assert result["x"].ess > 800
    assert re.search("under 200 independent samples of (the log density|x2|x4),", result["x"].reason)
