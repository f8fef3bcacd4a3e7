"""z under an update that only exchanges spins."""

import numpy as np
import pytest

import jaxmc as mc
from counted_time import measured
from helpers import agrees
from jaxmc.studies.exponent import longest_wave
from own_models import Clock, OwnIsing, SpinOne


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:z belongs")
@pytest.mark.parametrize("model", [mc.Ising(8, beta=0), SpinOne(8, beta=0, boundary=("periodic", "open"))], ids=repr)
def test_the_longest_wave_diffuses_at_its_exact_rate_where_spins_do_not_interact(model):
    """Each bond then averages its two spins, and a sweep multiplies a wave by cos² k."""
    exponent = measured(model, mc.Kawasaki(), sizes=(12, 16), time_limit=4, chains=256, speed=3e7)
    exact = -0.5 / np.log(np.cos(2 * np.pi / exponent.sizes))
    assert exponent.to_pandas().observable.tolist() == ["the longest wave"] * 2
    assert all(map(agrees, exponent.tau.mean, exponent.tau.error, exact, 0.03 * exact))
    assert ("share of each value" in exponent.z.reason) == isinstance(model, SpinOne)


@pytest.mark.long
@pytest.mark.slow
def test_the_critical_time_grows_nearly_as_the_fourth_power_and_a_second_call_adds_to_it(tmp_path):
    given = {"sizes": (8, 12), "time_limit": 6, "chains": 512, "out": tmp_path / "z.nc"}
    first, second = (measured(mc.Ising(8, beta="critical"), mc.Kawasaki(), **given) for _ in range(2))
    assert agrees(second.z.mean, second.z.error, 15 / 4, 0.04, 0.03)
    assert second.z.error < first.z.error
    assert str(mc.load(tmp_path / "z.nc")) == str(second)


@pytest.mark.long
@pytest.mark.slow
def test_an_antiferromagnet_is_followed_by_its_order_which_exchanges_do_not_keep():
    model = mc.Ising(8, beta="critical", coupling=-1)
    exponent = measured(model, mc.Kawasaki(), sizes=(8, 12), time_limit=4, chains=512)
    assert exponent.to_pandas().observable.tolist() == ["staggered_magnetization"] * 2
    assert 1.7 < exponent.z.mean < 2.7


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ({"method": "relaxation"}, "only exchanges spins"),
        ({"sizes": [8, 10]}, "multiples of 4"),
        ({"model": mc.Ising(8, beta=0.4, boundary=("open", "periodic"))}, "first axis, which must be periodic"),
    ],
)
def test_what_exchanges_cannot_measure_is_refused(given, text):
    with pytest.raises(ValueError, match=text):
        mc.dynamic_exponent(**{"model": mc.Ising(8, beta="critical"), "update": mc.Kawasaki()} | given)


class Gas(OwnIsing):
    spin = (0, 1)


def test_equal_shares_are_trusted_for_two_values_and_for_values_that_are_alike():
    assert longest_wave.equal_shares(Gas(4, beta=1)) == 0.5
    for model in Gas(4, beta=1, field=0.3), mc.Potts(4, q=3, beta=1), Clock(4, beta=1):
        assert not longest_wave.unequal_values(model)
    assert longest_wave.unequal_values(SpinOne(4, beta=1))
