"""The quick form of scripts/calibrations/calibration.py."""

import numpy as np
import pytest
from scipy import stats

import families
import held_out
import jaxmc as mc
from calibration import (
    AUTO,
    MAX_ACCEPTED_MISSES,
    MAX_MISSES,
    MAX_OFF,
    MIN_ACCEPTED,
    OFTEN_ACCEPTED,
    batches,
    by_tool,
    describe,
    study,
)
from helpers import CHANCE, slow_cases

TRIALS = 500


def small(table):
    """Every third case of each family, among the quick ones."""
    return [case for family in table.values() for case in [c for c in family if c[1] * c[2] <= 20_000][::3]]


@pytest.mark.long
@slow_cases("case", families.PITFALLS, ids=describe, quick=2)
def test_the_cases_on_which_other_tools_miss(case):
    assert study(case).misses <= MAX_MISSES


@slow_cases("case", small(families.FAULTY), ids=describe, quick=2)
def test_faulty_series_rarely_miss_in_silence(case):
    misses = round(study(case, trials=TRIALS).misses * TRIALS)
    assert stats.binom.sf(misses - 1, TRIALS, MAX_MISSES) > 0.01


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [c for name in held_out.FAULTY if "Short" in name for c in held_out.FAULTY[name]], ids=describe
)
def test_accepted_trials_of_short_chains_rarely_miss(case):
    found = study(case)
    misses, accepted = round(found.misses * 2000), round(found.accepted * 2000)
    assert found.accepted < OFTEN_ACCEPTED or stats.binom.sf(misses - 1, accepted, MAX_ACCEPTED_MISSES) > 0.01


@slow_cases("case", small(families.SOUND), ids=describe, quick=2)
def test_sound_series_are_accepted(case):
    found = study(case, trials=TRIALS)
    assert found.accepted >= MIN_ACCEPTED
    assert abs(found.ratio - 1) <= MAX_OFF


def test_auto_cures_a_start_bias():
    found = study(families.PITFALLS[-1], AUTO, 200)
    assert found.accepted >= 0.9
    assert stats.binom.sf(round(found.misses * 200) - 1, 200, MAX_MISSES) > CHANCE


def test_the_study_sees_misses_and_judges_as_estimate_does():
    assert study(families.HIDDEN[0], trials=TRIALS).misses > 0.1
    (batch,) = batches((families.log_normal(1), 2, 500), 30, 1)
    alone = [(each.mean, each.error, each.reliable) for each in map(mc.estimate, batch)]
    assert by_tool("jaxmc", batch) == pytest.approx(np.array(alone))
    assert 0 < sum(reliable for *_, reliable in alone) < 30
