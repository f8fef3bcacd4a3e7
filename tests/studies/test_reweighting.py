"""Reweighting, against Kaufman's formula and enumeration."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from typer.testing import CliRunner

import jaxmc as mc
from helpers import assert_mean, slow_cases
from jaxmc.cli import app

GIVEN = {"chains": 70, "steps": 2000, "seed": 1, "record": ("energy", "abs_magnetization")}
BETAS = np.linspace(0.25, 0.6, 8)


@pytest.fixture(scope="module")
def scan():
    return mc.sweep([mc.Ising(6, beta=beta) for beta in (0.6, 0.2, 0.3, 0.4, 0.5)], **GIVEN)


def test_at_its_own_temperature_a_run_gives_its_own_estimates(scan):
    found = mc.reweight(scan[3], beta=0.4)
    for name in "energy", "abs_magnetization", "specific_heat", "susceptibility", "binder":
        assert found[name].mean[0] == pytest.approx(scan[3][name].mean)
        assert found[name].error[0] == pytest.approx(scan[3][name].error, rel=0.2)


@slow_cases(("points", "betas"), [(slice(3, 4), [0.36, 0.44]), (slice(None), BETAS)])
def test_one_histogram_and_many_agree_with_kaufman(scan, points, betas):
    found = mc.reweight(scan[points], beta=betas)
    for i, beta in enumerate(betas):
        for name, truth in mc.exact.kaufman(6, beta).items():
            assert_mean(found[name][i], truth, 0.015)


def test_many_histograms_beat_one(scan):
    assert mc.reweight(scan, beta=0.4)["energy"].error[0] < 0.8 * scan[3]["energy"].error


def test_temperatures_that_no_run_reaches_are_marked(scan):
    found = mc.reweight(scan[0], beta=[0.58, 0.1])
    assert found["energy"].reliable.tolist() == [True, False]
    assert "overlap too little" in found["binder"].reason[1]
    assert found.samples[0] > 1000 > found.samples[1]
    assert not found.reliable


def test_runs_that_share_no_energy_serve_each_its_own_side_only():
    apart = mc.sweep([mc.Ising(6, beta=beta) for beta in (0.02, 0.8)], **GIVEN)
    found = mc.reweight(apart, beta=[0.04, 0.4, 0.78])["energy"]
    assert found.reliable.tolist() == [True, False, True]
    assert_mean(found[0], mc.exact.kaufman(6, 0.04)["energy"], 0.01)


@pytest.mark.long
@pytest.mark.slow
def test_a_tempered_potts_model_with_few_chains_agrees_with_enumeration():
    models = [mc.Potts(3, q=3, beta=beta) for beta in (0.6, 1.0)]
    found = mc.reweight(mc.sweep(models, tempering=True, **GIVEN | {"chains": 4, "steps": 20_000}), temperature=1.25)
    for name, truth in mc.exact.enumeration(found.models[0]).items():
        assert_mean(found[name][0], truth, 0.02)


def test_bad_input_is_named(scan):
    bare = mc.simulate(mc.Ising(6, beta=0.4), chains=70, steps=10)
    for data, given, kind, text in [
        (bare, {"beta": 0.4}, ValueError, "record="),
        (scan, {}, ValueError, "not neither"),
        (scan, {"beta": 0.4, "temperature": 2}, ValueError, "not both"),
        (scan, {"beta": []}, ValueError, "empty"),
        (scan, {"beta": [0.4, np.nan]}, ValueError, "finite"),
        ("scan.nc", {"beta": 0.4}, TypeError, "Sweep or a Result"),
        (mc.analyze({"energy": np.arange(50.0)}), {"beta": 0.4}, ValueError, "runs of a lattice model"),
    ]:
        with pytest.raises(kind, match=text):
            mc.reweight(data, **given)


def test_the_command_reads_a_file(scan, tmp_path):
    scan.save(path := tmp_path / "scan.nc")
    line, expected = ["reweight", str(path), "--beta", "0.25:0.6:8"], mc.reweight(scan, beta=BETAS)
    assert CliRunner().invoke(app, line).stdout == f"{expected}\n"
    document = json.loads(CliRunner().invoke(app, [*line, "--json"]).stdout)
    assert document["observables"]["binder"]["error"] == expected.to_pandas().binder_error.tolist()
    assert CliRunner().invoke(app, [*line[:3], "critical,9", "--csv", "-"]).stdout.count("\n") == 3


def test_an_observable_whose_tail_the_weights_bring_out_is_marked():
    def steep(spins):
        return jnp.exp(0.06 * (spins * (jnp.roll(spins, 1, 0) + jnp.roll(spins, 1, 1))).sum())

    given = GIVEN | {"record": ("energy", "steep"), "observables": {"steep": steep}, "steps": 400}
    found = mc.reweight(mc.simulate(mc.Ising(6, beta=0.15), **given), beta=[0.15, 0.22])
    assert found["energy"].reliable.all()
    assert found["steep"].reliable.tolist() == [True, False]
    assert "rare values" in found["steep"].reason[1]


def test_one_long_chain_among_short_ones_leaves_too_few_groups():
    model = mc.Ising(6, beta=0.3)
    long = mc.simulate(model, **GIVEN | {"chains": 1, "steps": 20_000, "seed": 2})
    found = mc.reweight(mc.merge(mc.simulate(model, **GIVEN | {"steps": 200}), long), beta=0.3)["energy"][0]
    assert found.dof < 5
    assert "degrees of freedom" in found.reason


def test_a_peak_is_where_kaufman_has_it(scan):
    exact = minimize_scalar(lambda beta: -mc.exact.kaufman(6, beta)["specific_heat"], bounds=(0.3, 0.5))
    curve = mc.reweight(scan, beta=BETAS[::-1])
    peak = curve.peak("specific_heat")
    assert_mean(peak.beta[0], exact.x, 1e-3)
    assert_mean(peak.height[0], -exact.fun, 0.01)
    assert peak.to_pandas()["temperature"][0] == 1 / peak.beta.mean[0]
    assert str(peak.beta[0]) in str(peak)
    assert "widen the range" in curve.peak("energy").beta.reason[0]
    assert "widen the range" in mc.reweight(scan, beta=[0.45, 0.5]).peak("specific_heat").height.reason[0]
    with pytest.raises(ValueError, match="only one"):
        mc.reweight(scan, beta=0.4).peak("energy")


def test_curves_are_drawn_in_bands_where_they_are_reliable(scan, tmp_path):
    curve = mc.reweight(scan[0], beta=np.linspace(0.6, 0.1, 11))
    (axes,) = mc.plot.curves(curve, "energy").axes
    solid, dotted = axes.lines
    assert np.isfinite(solid.get_ydata()).tolist() == curve["energy"].reliable[::-1].tolist()
    assert (len(axes.collections), dotted.get_linestyle()) == (1, ":")
    scan.save(path := tmp_path / "scan.nc")
    line = ["reweight", str(path), "--beta", "0.3:0.5:5", "--peak", "specific_heat", "--json", "--plot"]
    document = json.loads(CliRunner().invoke(app, [*line, str(tmp_path / "peak.svg")]).stdout)
    assert document["beta"]["mean"] == pytest.approx([0.418], abs=0.005)
    assert (tmp_path / "peak.svg").stat().st_size
