"""Reweighting, against Kaufman's formula and enumeration."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxmc as mc
from helpers import assert_mean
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


@pytest.mark.parametrize(("points", "betas"), [(slice(3, 4), [0.36, 0.44]), (slice(None), BETAS)])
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
        (mc.analyze({"energy": np.arange(50.0)}), {"beta": 0.4}, ValueError, "Ising or Potts"),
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
