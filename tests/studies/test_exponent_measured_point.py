"""z at a critical point that was measured, and so has errors."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxmc as mc
from counted_time import counted_time, measured
from helpers import ROOT, agrees
from jaxmc.cli import app
from jaxmc.results.described import described, lattice_model
from jaxmc.studies.exponent.result import DynamicExponent
from jaxmc.studies.exponent.scaling import drifts
from jaxmc.studies.measured_point import MeasuredPoint
from own_models import OwnIsing, SpinOne

BETA_C = mc.Ising(8, beta="critical").beta
ERROR = 2e-3
COLD = mc.Ising(8, beta=BETA_C + ERROR)
CRITICAL_TIME = 288.5  # at L = 16, to 0.1%
SPIN_ONE = f"{ROOT}/tests/own_models.py:SpinOne"


def critical(model=COLD, **changed):
    point = MeasuredPoint(model, ERROR, 1.0, 1 / 8, 0.0, 0.0, "")._replace(**changed)
    return SimpleNamespace(_measured_point=lambda: point)


def with_statics(exponent, **changed):
    """Fit the same measurements again, as if the critical point had had these figures."""
    settings = exponent._campaign.settings
    settings = settings | {"critical point": settings["critical point"] | changed}
    return DynamicExponent(replace(exponent._campaign, settings=settings))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def cold():
    return measured(critical(), sizes=(6, 8, 10, 12, 16), time_limit=30, speed=5e8)


@pytest.mark.slow
def test_the_response_at_a_small_size_foretells_the_shift_of_a_larger_one(cold):
    shift, error = np.log(cold.tau.mean[-1] / CRITICAL_TIME), cold.tau.error[-1] / cold.tau.mean[-1]
    assert shift > 8 * error
    assert drifts(cold._campaign, [16])[0] == pytest.approx(shift, rel=0.25)


@pytest.mark.slow
def test_the_error_of_beta_enters_that_of_z_and_nothing_is_taken_as_exact(cold):
    exact = with_statics(cold, beta_error=1e-9)
    assert cold.fits[0].z_error > 3 * exact.fits[0].z_error
    assert cold.tau.error.tolist() == exact.tau.error.tolist()
    assert agrees(cold.z.mean, cold.z.error, 2.1667, 0.25)
    assert cold.reliable
    assert cold.notes == ("the error of z includes that of the measured beta = 0.4427(20)",)
    assert "z belongs to the critical point" in exact.z.reason


@pytest.mark.slow
def test_a_doubtful_point_a_vague_one_and_a_missing_response_all_show(cold):
    assert with_statics(cold, doubt="the curves merge").z.reason.endswith("in doubt: the curves merge")
    vague = with_statics(cold, beta_error=2.5 * ERROR)
    assert 16 not in vague.sizes
    assert "beta is too uncertain for this size" in vague.notes[0]
    sizes = tuple(replace(size, response=None) for size in cold._campaign.sizes)
    assert "how the error of beta affects z" in DynamicExponent(replace(cold._campaign, sizes=sizes)).z.reason


@pytest.mark.slow
def test_a_measured_point_does_not_outweigh_a_known_transition_of_first_order(cold):
    assert "first order" in cold._campaign.statics.objection(mc.Potts(8, q=5, beta="critical"))


@pytest.mark.slow
def test_the_file_keeps_the_point_and_goes_on_only_with_it(cold):
    cold.save("z.nc")
    assert str(mc.load("z.nc")) == str(cold)
    given = {"sizes": cold.sizes, "time_limit": 7, "out": "z.nc"}
    with pytest.raises(ValueError, match="another critical point"):
        measured(critical(beta_error=1e-3), **given)
    with pytest.raises(ValueError, match="another critical point"), pytest.warns(UserWarning, match="z belongs"):
        measured(COLD, **given)
    again = measured(critical(), **given)
    assert again.seconds > cold.seconds
    assert drifts(again._campaign, [16]) == drifts(cold._campaign, [16])


@pytest.mark.slow
def test_relaxation_takes_the_measured_ratio_and_both_errors_with_their_correlation():
    point = critical(mc.Ising(8, beta=BETA_C), beta_error=1e-9)
    exact = measured(point, mc.HeatBath(), method="relaxation", sizes=32, time_limit=30, speed=1e9)
    assert agrees(exact.z.mean, exact.z.error, 2.1667, 0.3)
    assert with_statics(exact, beta_over_nu=0.15).z.mean == pytest.approx(1.2 * exact.z.mean, rel=0.02)
    tenth = with_statics(exact, beta_over_nu_error=0.0125).z
    assert tenth.error == pytest.approx(np.hypot(exact.z.error, 0.1 * exact.z.mean), rel=0.05)
    # Too cold a beta slows the decay, and so raises z as too large a ratio does.
    errors = [with_statics(exact, beta_error=5e-4, beta_over_nu_error=0.006, correlation=c).z.error for c in (-1, 1)]
    assert errors[1] > 1.3 * errors[0]


@pytest.mark.slow
def test_relaxation_serves_a_model_of_ones_own():
    given = {"method": "relaxation", "sizes": 24, "time_limit": 8, "chains": 256, "speed": 3e7}
    exponent = measured(critical(OwnIsing(8, beta=BETA_C), beta_error=1e-4), **given)
    assert exponent.beta_over_nu == 1 / 8
    assert 1.6 < exponent.fits[0].z < 2.4
    assert (np.diff(exponent._campaign.sizes[0].response[[0, -1]], prepend=0) > 0).all()


@pytest.mark.parametrize(
    ("subject", "text"),
    [
        (critical(lattice_model(described(SpinOne(8, beta=0.59)))), "does not hold the code of SpinOne"),
        (lattice_model(described(SpinOne(8, beta=0.59))), "does not hold the code of SpinOne"),
        (critical(nu=np.nan, doubt="no fit"), "no usable exponents and errors: no fit"),
    ],
)
def test_a_point_that_cannot_serve_is_refused(subject, text, compilations):
    with pytest.raises(ValueError, match=text):
        mc.dynamic_exponent(subject)
    assert not compilations


def command(line, monkeypatch, model):
    """Run `jaxmc z`, with critical.nc holding a critical point of this model."""
    stored, load = critical(lattice_model(described(model))), mc.load
    monkeypatch.setattr(mc, "load", lambda path: stored if path == "critical.nc" else load(path))
    with counted_time(2e8 if model is COLD else 2e7):
        return CliRunner().invoke(app, ["z", *line.split()])


@pytest.mark.parametrize(
    ("model", "line"),
    [
        (COLD, "critical.nc --chains 1024"),
        pytest.param(
            SpinOne((8, 16), beta=0.6, crystal=0.1),
            f"{SPIN_ONE} --crystal 0.1 --critical critical.nc --chains 64",
            marks=pytest.mark.slow,
        ),
    ],
    ids=["built in", "own"],
)
def test_the_command_takes_the_file_of_a_critical_point(model, line, monkeypatch):
    done = command(f"{line} --size 6,8 --time-limit 10 --seed 1 --json", monkeypatch, model)
    document = json.loads(done.stdout)
    assert (document["parameters"]["beta"], document["points"]["size"]) == (model.beta, [6, 8])
    assert "includes that of the measured beta" in document["notes"][-1]


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("critical.nc", "does not hold the code"),
        ("critical.nc --lattice cubic", "--lattice does not apply"),
        ("ising --critical critical.nc", "is that of SpinOne"),
        (f"{SPIN_ONE} --crystal 0.2 --critical critical.nc", "crystal=0.2"),
        (f"{SPIN_ONE} --beta 0.5 --critical critical.nc", "leave out --beta"),
        (f"ising --critical {ROOT}/tests/release/format-1-z.nc", "holds no critical point"),
        ("missing.nc", "missing.nc"),
    ],
)
def test_the_command_refuses_a_point_of_another_model(line, text, monkeypatch):
    done = command(line, monkeypatch, SpinOne(8, beta=0.6))
    assert done.exit_code == 2
    assert text in " ".join(done.stderr.split())
