"""Targets and time limits."""

import itertools

import numpy as np
import pytest
from scipy import stats

import jaxmc as mc
from helpers import CHANCE, TIMES, assert_same
from jaxmc.engine import context, options
from jaxmc.engine.device.batch import Batch
from sweep_coverage import LEVELS, study

SCAN = [mc.Ising(6, beta=beta) for beta in (0.2, 0.35, 0.44, 0.5, 0.7)]


@pytest.mark.slow
def test_effort_goes_to_the_points_that_need_it():
    found = mc.sweep(SCAN, chains=70, target_error={"energy": 2e-3, "binder": 5e-3}, seed=3)
    reached = [max(result["energy"].error / 2e-3, result["binder"].error / 5e-3) for result in found]
    assert max(reached) <= 1
    assert min(reached[:4]) > 0.6  # the coldest is done at the least length that a run can have
    assert not any(result.notes for result in found)
    assert found[2].steps > 5 * found[4].steps
    fixed = mc.simulate(SCAN[2], chains=70, steps=found[2].steps, seed=3)
    assert_same(found[2], fixed, rounded=("mean", "error", *TIMES))


def test_steps_are_an_upper_limit_and_a_missed_target_is_noted():
    result = mc.simulate(SCAN[2], chains=70, steps=300, target_error={"energy": 1e-6}, seed=3)
    assert result.steps == 300
    assert result.notes == ("the limit on steps came before the target error of energy",)


@pytest.fixture
def ticking(monkeypatch):
    """Each look at the clock takes a second."""
    clock = type("Clock", (), {"monotonic": itertools.count().__next__})
    for module in options, context:
        monkeypatch.setattr(module, "time", clock)
    return clock


def test_a_time_limit_ends_the_run_with_all_points_alike(ticking):
    found = mc.sweep(SCAN, chains=70, warmup=64, time_limit=25, seed=3)
    assert 25 <= ticking.monotonic() < 32
    steps = [result.steps for result in found]
    assert 256 < min(steps) <= max(steps) <= 1.25 * min(steps)
    assert not found.interrupted
    assert not any(result.notes for result in found)


@pytest.mark.slow
def test_compiling_a_later_shape_does_not_take_the_chains_share_of_the_time(ticking, monkeypatch):
    compile_ = Batch._compile

    def slowly(batch):
        compile_(batch)
        for _ in range(500):
            ticking.monotonic()

    monkeypatch.setattr(Batch, "_compile", slowly)
    found = mc.sweep([SCAN[0], mc.Gaussian()], chains=70, warmup=64, time_limit=100, seed=3)
    assert all(result.steps for result in found)
    assert 1000 + 20 <= ticking.monotonic() < 1000 + 40


def test_a_warm_up_that_the_time_limit_cuts_short_is_not_passed_off(ticking):
    result = mc.simulate(mc.Gaussian(), mc.RandomWalk(0.01), chains=70, start=50.0, time_limit=20, seed=3)
    assert result.steps
    assert "when the time limit ended the warm-up" in result["x"].reason


@pytest.mark.slow
@pytest.mark.parametrize(("tempering", "target"), [(False, 0.004), (True, 0.004)])
@pytest.mark.long
def test_stopping_at_a_target_keeps_the_coverage(tempering, target):
    """Rungs are correlated, so under tempering each seed counts one."""
    covered, pulls, _ = study(SCAN[:4], tempering, target, chains=70, seeds=60)
    for name in covered:
        own = covered[name][:, 1:2] if tempering else covered[name]
        for hits, level in zip(own.reshape(-1, len(LEVELS)).T, LEVELS, strict=True):
            assert stats.binomtest(int(hits.sum()), len(hits), level).pvalue > CHANCE, (name, level)
        assert abs(pulls[name].mean()) < 5 * pulls[name].mean(1).std() / np.sqrt(60)
