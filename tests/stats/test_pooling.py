"""Runs of unequal length, pooled. Each trial is a component."""

import numpy as np
import pytest

import jaxmc as mc
from helpers import ar1
from jaxmc.results.evidence import Evidence
from jaxmc.stats.streaming.accumulator import Accumulator, bins_to_keep
from jaxmc.stats.streaming.pooling import pooled
from jaxmc.stats.streaming.summary import Column, summarise
from jaxmc.stats.verdict.judge import judge

TRIALS = 600


def summary_of(trials, joint=False):
    return summarise(Accumulator(joint, bins_to_keep(trials.shape[1])).add(trials.transpose(2, 0, 1)))


def runs_of(layout, trials=TRIALS):
    rng = np.random.default_rng(0)
    return [ar1(rng, 0.5, trials * chains, steps).reshape(trials, chains, steps) for chains, steps in layout]


def estimates(runs):
    return judge(pooled([summary_of(run) for run in runs])).estimate(slice(None), (len(runs[0]),))


@pytest.mark.parametrize(
    "layout",
    [[(32, 20), (1, 5000)], [(300, 10), (2, 2000)], [(1, 2000), (1, 2500), (1, 1)], [(40, 50), (20, 200)]],
    ids=str,
)
def test_unequal_runs_are_accepted_and_their_intervals_cover(layout):
    found = estimates(runs_of(layout))
    low, high = found.interval(0.95)
    variance = sum(c * (3 * n - 4 * (1 - 0.5**n)) for c, n in layout) / sum(c * n for c, n in layout) ** 2
    assert found.reliable.mean() > 0.95
    assert abs(np.mean((low < 0) & (high > 0)) - 0.95) < 4 * np.sqrt(0.95 * 0.05 / TRIALS)
    assert np.median(found.error) == pytest.approx(np.sqrt(variance), rel=0.08)


def test_the_degrees_of_freedom_are_those_of_the_run_that_carries_the_error():
    short, long = runs_of([(32, 5), (1, 5000)], trials=50)
    merged, alone = estimates([short, long]), estimates([long])
    assert np.ptp(alone.dof) > 100
    assert merged.dof == pytest.approx(alone.dof, rel=0.1)
    assert merged.error == pytest.approx(alone.error, rel=0.05)


def test_many_chains_keep_the_error_from_their_spread():
    runs = runs_of([(40, 50), (20, 200)], trials=1)
    deviations = np.concatenate([(run[0] - estimates(runs).mean).sum(1) for run in runs]) / 6000
    assert estimates(runs).error == pytest.approx(np.sqrt(deviations @ deviations * 60 / 59), rel=1e-12)
    assert estimates(runs).dof < 50


def test_runs_that_disagree_are_marked():
    short, long = runs_of([(32, 20), (1, 5000)], trials=50)
    assert all("disagree" in reason for reason in estimates([short + 0.6, long]).reason)


def test_a_linear_function_has_the_estimate_of_its_own_series():
    runs = [np.stack([a, b, a - 3 * b]) for a, b in runs_of([(32, 20), (1, 5000)], trials=2)]
    summary = pooled([summary_of(run, joint=True) for run in runs])
    evidence = Evidence.of([{name: Column(summary, slice(i, i + 1), ()) for i, name in enumerate(("a", "b", "both"))}])
    derived, direct = evidence.derive(lambda m: m["a"] - 3 * m["b"], ["a", "b"])[0], evidence.estimate("both")
    for field in "mean", "error", "dof", "ess", "reliable":
        assert getattr(derived, field) == pytest.approx(getattr(direct, field), rel=1e-7)


@pytest.mark.slow
def test_estimate_of_unequal_chains_covers_too():
    short, long = runs_of([(32, 20), (1, 3000)], trials=200)
    found = [mc.estimate([*some, *one]) for some, one in zip(short, long, strict=True)]
    assert np.mean([each.reliable for each in found]) > 0.9
    assert np.std([each.mean / each.error for each in found]) == pytest.approx(1, abs=0.2)


@pytest.mark.slow
@pytest.mark.long
def test_one_long_chain_merged_with_many_short_ones():
    pulls = []
    for seed in range(100):
        short = mc.simulate(mc.Gaussian(), chains=32, steps=100, seed=seed)
        merged = mc.merge(short, mc.simulate(mc.Gaussian(), chains=1, steps=20_000, seed=1000 + seed))
        variance = merged.derive(lambda means: means["x2"] - means["x"] ** 2)
        pulls += [(e.mean - truth) / e.error for e, truth in ((merged["x"], 0), (variance, 1)) if e.reliable]
    assert len(pulls) > 170
    assert np.std(pulls) == pytest.approx(1, abs=0.2)
    assert np.mean(np.abs(pulls) > 3) <= 0.03
