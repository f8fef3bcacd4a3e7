"""`dynamic_exponent` and `jaxmc z`. The clock counts spin updates here, so every run is the same on any machine."""

import json
import pickle
import signal
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure
from typer.testing import CliRunner

import jaxmc as mc
from counted_time import GIVEN, counted_time, measured
from helpers import ROOT, agrees, assert_mean
from jaxmc.cli import app
from jaxmc.engine.methods.stretches import Stretches
from jaxmc.stats.fits.powers import Points, ladders_for, power_fits
from jaxmc.studies.exponent import method, scaling, sizes
from jaxmc.studies.exponent import result as exponent

MODEL = mc.Ising(8, beta="critical")
KNOWN_Z = 2.1667


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def default():
    with counted_time() as clock:
        return mc.dynamic_exponent(MODEL, **GIVEN), clock.now


@pytest.mark.slow
def test_by_default_it_picks_sizes_ends_on_time_and_finds_z(default):
    found, seconds = default
    assert 58 < seconds < 60.5
    assert found.sizes.tolist()[:5] == [6, 8, 10, 12, 16]
    assert_mean(found.z, KNOWN_Z, 0.15)
    assert_mean(found.tau[1], 71.643, 1, 0.057)
    plain = found.fits[0]
    assert not agrees(plain.z, plain.z_error, KNOWN_Z, 0.03)
    assert (plain.terms, plain.weight, found.omega) == (0, 0, 2)
    for text in (
        "exponential time of the slowest mode",
        "between 1/32 and 1/16",
        "omega = 2",
        "chi2",
        f"z = {found.z}, reliable",
    ):
        assert text in str(found)


@pytest.mark.slow
def test_a_pause_during_the_probe_of_a_size_does_not_lose_it(monkeypatch):
    with counted_time(), monkeypatch.context() as patch:
        true = Stretches.pace.fget
        spoilt = property(lambda runner: 100.0 if runner.ensemble.blueprint.configuration.size == 64 else true(runner))
        patch.setattr(Stretches, "pace", spoilt)
        assert mc.dynamic_exponent(MODEL, sizes=(6, 8), time_limit=4, **GIVEN).sizes.tolist() == [6, 8]


@pytest.mark.slow
def test_a_constant_in_the_time_does_not_pass_for_the_static_correction(default, monkeypatch):
    """Its exponent is z, which here is too near omega for chi2 to tell them apart, and far enough to move z."""
    lengths, z = np.array([6, 8, 10, 12, 16, 24, 32, 48]), 2.3
    scatter = 1e-4 * np.array([0, -1, 1])  # on all chains and without either of two groups
    taus = {length: (length**z + 20) * (1 + scatter) for length in lengths.tolist()}
    monkeypatch.setattr(scaling, "times_of", lambda *_: (taus, "", ""))
    both = exponent.DynamicExponent(default[0]._campaign).z
    monkeypatch.setattr(scaling, "ALIKE", 0)
    alone = exponent.DynamicExponent(default[0]._campaign).z
    assert abs(both.mean - z) < both.error < 0.005
    assert abs(alone.mean - z) > 2 * abs(both.mean - z)


def test_the_known_exponent_is_nowhere_in_the_package():
    for path in Path(mc.__file__).parent.rglob("*.py"):
        assert not any(text in path.read_text() for text in ("2.16", "2.17", "2.024")), path


@pytest.mark.slow
def test_a_file_holds_all_of_it_for_jaxmc_and_for_xarray(default):
    found, _ = default
    found.save("z.nc")
    assert str(mc.load("z.nc")) == str(pickle.loads(pickle.dumps(found))) == str(found)
    with xarray.open_dataset("z.nc") as data:
        assert (data.attrs["z"], data.tau.values.tolist()) == (found.z.mean, found.tau.mean.tolist())
        assert data.fit_weight.sum() == pytest.approx(1)
    assert CliRunner().invoke(app, ["show", "z.nc"]).stdout == f"{found}\n"
    assert CliRunner().invoke(app, ["plot", "z.nc"]).exit_code == 0
    points = mc.plot.exponent(found).axes[0].containers[0].lines[0]
    assert points.get_ydata().tolist() == found.tau.mean.tolist()
    figure = Figure()
    assert mc.plot.exponent(found, axes=figure.subplots(2)) is figure
    assert figure.get_suptitle() == ""
    for axes in figure.axes:  # the fit is drawn at the points, and neither between nor beyond them
        (fit,) = (line for line in axes.lines if line.get_label().startswith("fit"))
        measured = axes.containers[0].lines[0].get_xdata().astype(float)
        assert fit.get_xdata() == pytest.approx(measured[-len(fit.get_xdata()) :])
    assert r"& $\tau$ & effective $z$" in found.to_latex(width=200)
    for call in lambda: mc.merge("z.nc", "z.nc"), lambda: mc.simulate(MODEL, out="z.nc"):
        with pytest.raises(ValueError, match="measurement of z"):
            call()


@pytest.mark.slow
def test_a_file_of_format_1_opens_and_goes_on():
    Path("z.nc").write_bytes((ROOT / "tests/release/format-1-z.nc").read_bytes())
    kept = mc.load("z.nc")
    assert kept.sizes.tolist() == [6, 8]
    assert_mean(kept.tau[0], 41.233, 2)
    with xarray.open_dataset("z.nc") as data:
        assert kept.z.mean == pytest.approx(data.attrs["z"], rel=1e-9)
    assert measured(MODEL, sizes=(6, 8), time_limit=4, out="z.nc", chains=64).seconds > kept.seconds


@pytest.mark.slow
def test_a_second_call_goes_on_with_the_same_chains_and_may_add_sizes():
    first = measured(MODEL, sizes=(6, 8), time_limit=4, out="z.nc")
    second = measured(MODEL, sizes=(6, 8, 10), time_limit=12, out="z.nc", seed=None)
    assert (second.seed, second.sizes.tolist()) == (1, [6, 8, 10])
    assert second.tau.error[0] < first.tau.error[0]
    assert second.tau.error[1] <= first.tau.error[1]
    assert "too few points" in second.z.reason
    size = mc.load("z.nc")._campaign.sizes[1]
    plain = mc.simulate(MODEL, chains=32, warmup=size.clock - 1, steps=1, seed=1, independence="pairwise")
    assert np.array_equal(plain.state, size.state()[:32])
    before = Path("z.nc").read_bytes()
    for given, text in [
        ({"sizes": (6, 8)}, "size 10"),
        ({"seed": 2}, "seed 1"),
        ({"update": mc.HeatBath()}, "another update"),
        ({"observable": "energy"}, "another observable"),
        ({"method": "relaxation"}, "another method"),
    ]:
        with pytest.raises(ValueError, match=text):
            measured(MODEL, out="z.nc", **given)
    assert Path("z.nc").read_bytes() == before


def test_ctrl_c_keeps_what_was_measured_and_checkpoints_come_before_it(monkeypatch):
    keep, seen = method.AcrossSizes.keep, []

    def keeping(self, size):
        keep(self, size)
        if len(seen) == 3:
            signal.raise_signal(signal.SIGINT)
        seen.append(mc.load("z.nc").seconds)

    monkeypatch.setattr(method.AcrossSizes, "keep", keeping)
    with pytest.warns(UserWarning, match="interrupted.*goes on from z.nc"):
        found = measured(MODEL, sizes=(6, 8), out="z.nc", checkpoint_every=0)
    assert found.interrupted
    assert 0 < seen[1] < seen[3] <= mc.load("z.nc").seconds == found.seconds < 5


@pytest.mark.slow
def test_the_times_of_a_tiny_lattice_are_the_exact_ones():
    found = measured(MODEL, mc.HeatBath("random"), sizes=(4, 5), time_limit=8, chains=256, speed=2e7)
    assert_mean(found.tau[0], 82.8125, 2)
    found = measured(MODEL, mc.HeatBath(), sizes=(4, 6), observable="energy", time_limit=6, speed=2e7)
    assert_mean(found.tau[0], 1.63766, 0.02)
    assert (found.fitted, found.omega) == ("the integrated time of energy", None)


@pytest.mark.slow
def test_wolffs_time_is_in_sweeps_whatever_its_clusters():
    model, given = mc.Potts(8, q=3, beta="critical"), {"sizes": (6, 8), "time_limit": 5, "chains": 24, "speed": 5e6}
    one, three = (measured(model, mc.Wolff(clusters), **given) for clusters in (None, 3))
    assert one.to_pandas().observable.tolist() == ["energy", "energy"]
    assert agrees(one.tau.mean[1], one.tau.error[1], three.tau.mean[1], 0.3, three.tau.error[1])


@pytest.mark.slow
def test_relaxation_finds_z_and_refuses_times_at_which_the_size_shows():
    model = mc.Ising(8, beta="critical", coupling=-1)
    found = measured(model, mc.HeatBath(), method="relaxation", sizes=32, time_limit=40, out="z.nc")
    assert_mean(found.z, KNOWN_Z, 0.5)
    assert (found.beta_over_nu, found.times[0], found.tau) == (1 / 8, 6, None)
    assert 50 < found.times[-1] < 90
    assert str(mc.load("z.nc")) == str(found)
    assert mc.plot.exponent(found).axes[0].get_xlabel() == "$t$"
    with pytest.raises(ValueError, match="at L = 8 the finite size shows"):
        measured(MODEL, method="relaxation", sizes=8)


@pytest.mark.filterwarnings("default:z belongs")
def test_the_command_gives_json_and_a_point_off_the_transition_is_unreliable():
    line = "z ising --beta 0.44 --size 6,8 --time-limit 4 --chains 1024 --seed 1 --json --strict"
    with counted_time():
        done = CliRunner().invoke(app, line.split())
    document = json.loads(done.stdout)
    assert done.exit_code == 3
    assert document["z"]["reason"] in done.stderr
    assert "critical point" in done.stderr
    assert (document["points"]["size"], len(document["fits"])) == ([6, 8], 1)


@pytest.mark.parametrize(
    ("model", "update", "first"),
    [
        (MODEL, mc.Metropolis(), [6, 8, 10, 12, 16, 24, 32]),
        (MODEL, mc.Kawasaki(), [8, 12, 16, 20, 24, 28, 32]),
        (mc.Ising(4, beta=0.2, lattice="cubic"), mc.Metropolis(), [4, 6, 8, 10, 12, 16, 24]),
        (mc.Potts(4, q=3, beta=0.6, lattice="triangular"), mc.HeatBath(), [6, 9, 12, 15, 18, 24, 36]),
        (mc.Ising(6, beta=0.3, lattice="triangular", coupling=(-1, -1, 1)), mc.HeatBath(), [6, 12, 18, 24, 36, 48, 72]),
    ],
)
def test_default_sizes_share_their_sublattices_and_ground_state(model, update, first):
    assert list(islice(sizes.rising_lengths(model, update), 7)) == first


def test_a_template_keeps_its_shape():
    assert sizes.resized(mc.Ising((12, 8), beta=0.4), 16) == mc.Ising((24, 16), beta=0.4)


@pytest.mark.parametrize(
    ("given", "kind", "text"),
    [
        ({"model": mc.Gaussian()}, TypeError, "must be a lattice model"),
        ({"sizes": [8]}, ValueError, "at least 2"),
        ({"sizes": [8, 9]}, ValueError, "multiples of 2"),
        ({"sizes": "8,16"}, TypeError, "sizes"),
        ({"sizes": [8, 2**20]}, ValueError, "memory"),
        ({"method": "relax"}, ValueError, "did you mean"),
        ({"observable": "binder"}, ValueError, "observable cannot be"),
        ({"time_limit": 0}, ValueError, "time_limit"),
        ({"chains": 4}, ValueError, "chains"),
        ({"update": mc.Hop()}, ValueError, "does not fit"),
        ({"out": "no/z.nc"}, ValueError, "folder"),
        ({"method": "relaxation", "update": mc.Wolff()}, ValueError, "cluster"),
        ({"method": "relaxation", "observable": "energy"}, ValueError, "order parameter"),
        ({"method": "relaxation", "model": mc.Potts(8, q=10, beta=1)}, ValueError, "beta/nu"),
    ],
)
def test_bad_arguments_are_refused_before_anything_compiles(given, kind, text, compilations):
    with pytest.raises(kind, match=text):
        mc.dynamic_exponent(**{"model": MODEL} | given)
    assert not compilations


@pytest.mark.slow
@pytest.mark.parametrize(
    ("error", "noise", "reason"), [(0.002, 0.002, ""), (0.002, 1e-6, "chi2 is only"), (0.06, 0.06, "error of z")]
)
def test_a_fit_that_is_too_good_or_too_vague_is_marked(default, monkeypatch, error, noise, reason):
    campaign, lengths = default[0]._campaign, np.array([12.0, 14, 16, 20, 24, 28, 32])
    times = lengths**2 * (1 + noise * np.random.default_rng(0).standard_normal(len(lengths)))
    points = Points(lengths, times, np.diag((error * times) ** 2))
    trials = power_fits(points, ladders_for(2))
    made = replace(default[0]._scaling, lengths=lengths, points=points, trials=trials, fewest=1, carried=0)
    monkeypatch.setattr(exponent, "in_equilibrium", lambda _: made)
    found = exponent.DynamicExponent(campaign).z
    assert found.reliable == (not reason)
    assert reason in found.reason
