"""The quick form of scripts/calibrations/interval_coverage.py."""

import pytest
from scipy import stats

from helpers import slow_cases
from interval_coverage import CHANCE, LEVELS, cases, study

SEEDS = 100


@pytest.mark.long
@slow_cases(("name", "chains"), [("gaussian", 4), ("fleas", 4), ("gaussian", 4096), ("ising", 64)])
def test_intervals_cover_the_truth_as_often_as_they_should(name, chains):
    for key, (*covered, reliable, _) in study(*cases()[name], chains, SEEDS).items():
        assert reliable >= 0.9 * SEEDS, key
        for count, level in zip(covered, LEVELS, strict=True):
            assert stats.binomtest(count, SEEDS, level).pvalue > CHANCE, (key, level, count)
