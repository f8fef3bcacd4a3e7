"""The quick form of scripts/calibrations/hunt.py."""

import numpy as np
import pytest

import hunt
import jaxmc as mc


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "corners"), [("lattices", 96), ("models", 48), ("densities", 24)])
@pytest.mark.long
def test_no_reliable_estimate_in_random_corners_is_five_errors_off(kind, corners):
    offs = np.abs([off for outcome in hunt.hunt(kind, corners, seed=corners) for off in outcome.deviations.values()])
    assert len(offs) >= corners / 2
    assert offs.max() < 5


def test_the_hunt_sees_a_confident_miss():
    outcome = hunt.outcome_of([mc.Gaussian()], None, {}, lambda _: {"x": 0, "x2": 1.05}, seed=1)
    assert abs(outcome.deviations["x[0]"]) < 5 < abs(outcome.deviations["x2[0]"])
