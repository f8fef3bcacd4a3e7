"""The ensemble mean against time, and the table of costs."""

import json

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import jaxmc as mc
from helpers import CHANCE
from jaxmc.cli import app
from jaxmc.engine import runner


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
    monkeypatch.setattr(runner, "STRETCH_BYTES", 2**15)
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
