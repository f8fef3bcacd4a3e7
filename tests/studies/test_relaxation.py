"""The ensemble mean against time, and the table of costs."""

import json
from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest
import xarray
from scipy import stats
from typer.testing import CliRunner

import jaxmc as mc
from helpers import CHANCE
from jaxmc.cli import app
from jaxmc.engine.device import tiling
from jaxmc.engine.methods import stretches
from jaxmc.storage import result_file


@pytest.fixture(scope="module")
def fleas():
    return mc.relaxation(mc.Ehrenfest(50), chains=4096, steps=30, thin=3, seed=1)


def test_the_fleas_relax_as_they_must(fleas):
    n, covariance = fleas["n"], fleas.covariance("n")
    assert fleas.reliable
    assert fleas.time.tolist() == list(range(3, 91, 3))
    assert n.error.max() < 0.06

    def chance(count):
        deviations = n.mean - mc.exact.fleas_relaxation(count, fleas.time)
        return stats.chi2.sf(deviations @ np.linalg.solve(covariance, deviations) * (255 - 31) / 255, 30)

    assert chance(50) > CHANCE > chance(52)


def test_the_covariance_between_times_is_that_of_the_chain(fleas):
    covariance = fleas.covariance("n")
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), fleas["n"].error, rtol=0.22)
    assert covariance[20, 24] / covariance[20, 20] == pytest.approx(0.96**12, abs=0.25)


def test_it_is_the_mean_of_the_series_of_simulate_however_it_is_cut(monkeypatch):
    monkeypatch.setattr(stretches, "STRETCH_BYTES", 2**15)
    model, given = mc.Ising(6, beta=0.4), {"chains": 70, "steps": 20, "seed": 2}
    found = mc.relaxation(model, **given)
    series = mc.simulate(model, warmup=0, start="ordered", record="magnetization", **given).series("magnetization")
    np.testing.assert_allclose(found["magnetization"].mean, series.mean(0))
    np.testing.assert_allclose(found["magnetization"].error, stats.sem(series))
    assert found.to_pandas().loc[20, "energy_error"] == found["energy"].error[-1]


def test_an_array_observable_has_the_times_first_and_its_name_stays_text():
    observables = {"<b>=x": lambda x: x * np.array([1.0, 2.0], np.float32)}
    found = mc.relaxation(mc.Gaussian(), chains=8, steps=5, seed=3, observables=observables)
    assert found["<b>=x"].mean.shape == (5, 2)
    assert found.covariance("<b>=x").shape == (5, 5, 2)
    assert "degrees of freedom" in found["x"].reason[-1]
    assert not found.reliable
    assert "<b>=x[1]_error" in found.to_pandas()
    with pytest.raises(KeyError, match="no observable 'y'"):
        found.covariance("y")


def test_the_command_gives_what_the_library_does(fleas):
    line = ["relaxation", "fleas", "--chains", "4096", "--steps", "30", "--thin", "3", "--seed", "1"]
    assert CliRunner().invoke(app, line).stdout == f"{fleas}\n"
    document = json.loads(CliRunner().invoke(app, [*line, "--json"]).stdout)
    assert (document["time"][-1], document["observables"]["n"]["mean"]) == (90, fleas["n"].mean.tolist())


def test_its_file_can_be_drawn(fleas, tmp_path):
    fleas.save(path := str(tmp_path / "fleas.nc"))
    assert CliRunner().invoke(app, ["plot", path]).exit_code == 0
    assert (tmp_path / "fleas.png").exists()
    assert "holds a relaxation, whose picture" in CliRunner().invoke(app, ["plot", path, "--snapshots"]).stderr


@pytest.mark.slow
def test_costs_are_in_sweeps_and_agree_with_each_other():
    line = "efficiency gaussian --update random-walk --half-width 1,3 --time-limit 2 --seed 1 --json"
    costs = json.loads(CliRunner().invoke(app, line.split()).stdout)["costs"]
    for cost, width in zip(costs, (1, 3), strict=True):
        assert abs(cost["tau_int"] - mc.exact.gaussian_tau(width)) < 5 * cost["tau_int_error"] < 0.5 * cost["tau_int"]
        assert cost["ess_per_second"] * 2 * cost["tau_int"] * cost["seconds_per_sweep"] == pytest.approx(1)
    found = mc.efficiency(mc.Ising(6, beta=0.4), [mc.Wolff(1)], chains=70, time_limit=1, seed=1)
    (cost,) = found.costs
    assert cost.tau_int == cost.result["energy"].tau_int * cost.result.sweeps_per_step < cost.result["energy"].tau_int
    assert "Wolff(clusters=1)" in str(found)
    with pytest.raises(ValueError, match="observable cannot be 'enrgy'"):
        mc.efficiency(mc.Ising(6, beta=0.4), [mc.Wolff(1)], chains=70, observable="enrgy")


def test_a_heavy_tail_is_marked_as_estimate_marks_it():
    observables = {"log_normal": lambda x: jnp.exp(1.5 * x)}
    found = mc.relaxation(mc.Gaussian(), chains=2048, steps=100, seed=1, observables=observables, record="log_normal")
    late = slice(40, None)
    reliable, series = found["log_normal"].reliable[late], found.series("log_normal")[:, late]
    assert reliable.tolist() == [mc.estimate(values[:, None]).reliable for values in series.T]
    assert reliable.mean() < 0.15
    assert found["x"].reliable[late].mean() > 0.95


def assert_same_relaxation(resumed, whole):
    assert np.array_equal(resumed.state, whole.state)
    assert np.array_equal(resumed.time, whole.time)
    for name in whole:
        np.testing.assert_allclose(resumed[name].mean, whole[name].mean, rtol=1e-12, atol=1e-14)
        np.testing.assert_allclose(resumed[name].error, whole[name].error, rtol=1e-12)
        assert np.array_equal(resumed[name].reason, whole[name].reason)
    np.testing.assert_allclose(resumed.covariance(name), whole.covariance(name), atol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "update", "recorded"),
    [(mc.Ising(8, beta="critical"), mc.Wolff(), "energy"), (mc.Density(lambda x: -(x**2).sum(), [3, 3]), None, "x")],
    ids=["lattice", "density"],
)
def test_it_goes_on_from_any_checkpoint_and_can_be_extended(model, update, recorded, tmp_path, monkeypatch):
    path, files, write = tmp_path / "run.nc", [], result_file.write
    run = partial(mc.relaxation, model, update, chains=40, thin=3, seed=1, record=recorded)
    whole = run(steps=12)
    with monkeypatch.context() as patch:
        patch.setattr(tiling, "MAX_CHUNK", 2)  # so that checkpoints also fall between two measurements
        patch.setattr(result_file, "write", lambda *given: (write(*given), files.append(path.read_bytes())))
        run(steps=3, out=path, checkpoint_every=0)
    assert len(files) > 5
    for content in files:
        path.write_bytes(content)
        str(mc.load(path))
        assert_same_relaxation(run(steps=12, out=path, seed=None), whole)
    assert_same_relaxation(mc.load(path), whole)
    assert np.array_equal(mc.load(path).series(recorded), whole.series(recorded))
    with xarray.open_dataset(path) as dataset:
        assert np.array_equal(dataset[recorded], mc.load(path)[recorded].mean)


def test_a_file_of_another_run_is_refused_and_kept(tmp_path):
    path, keywords = tmp_path / "run.nc", {"chains": 32, "steps": 4, "seed": 1}
    mc.relaxation(mc.Ehrenfest(), out=path, **keywords)
    before = path.read_bytes()
    for call, holding in [
        (partial(mc.relaxation, mc.Ehrenfest(20), **keywords), r"a relaxation of Ehrenfest\(fleas=50\)"),
        (partial(mc.relaxation, mc.Ehrenfest(), **keywords | {"thin": 3}), "a run with thin 1, not 3"),
        (partial(mc.relaxation, mc.Ehrenfest(), **keywords | {"seed": 2}), "a run with seed 1, not 2"),
        (partial(mc.simulate, mc.Ehrenfest(), **keywords), "holds a relaxation"),
    ]:
        with pytest.raises(ValueError, match=holding):
            call(out=path)
    assert path.read_bytes() == before


def test_the_time_limit_ends_it_with_a_note_and_the_command_shows_its_file(tmp_path):
    path = str(tmp_path / "run.nc")
    given = ["fleas", "--chains", "32", "--steps", "100", "--thin", "100000001", "--time-limit", "0.5", "--out", path]
    assert CliRunner().invoke(app, ["relaxation", *given]).exit_code == 0
    assert len(mc.load(path).time) < 100
    assert "the time limit came before the last step" in CliRunner().invoke(app, ["show", path]).stdout


@pytest.mark.slow
@pytest.mark.parametrize(("update", "exponent"), [(mc.HeatBath(), (0.4, 0.6)), (mc.Kawasaki(), (0.1, 0.35))], ids=str)
def test_domains_grow_with_the_time_and_can_be_drawn(update, exponent, tmp_path):
    """They grow as the square root of the time, and at most as its cube root if the magnetisation is conserved."""
    options = {"chains": 64, "steps": 16, "thin": 4, "seed": 1, "out": tmp_path / "run.nc"}
    found = mc.relaxation(mc.Ising(64, beta=0.7), update, start=0.0, correlations=True, **options)
    size = found["domain_size"]
    assert size.reliable.all()
    assert (size.error < 0.05 * size.mean).all()
    assert exponent[0] < np.log(size.mean[15] / size.mean[3]) / np.log(4) < exponent[1]
    assert np.allclose(np.diag(found.covariance("domain_size")), size.error**2)
    assert str(mc.load(tmp_path / "run.nc")) == str(found)
    drawn = [axes.get_ylabel() for axes in mc.plot.relaxation(found, path=tmp_path / "run.png").axes]
    assert {r"$\langle e\rangle$", "$G(r)$", r"$\ell$"} <= set(drawn)
