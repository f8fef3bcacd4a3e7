"""The Binder crossing, on synthetic curves, on a sweep and on public data."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxmc as mc
from helpers import SHARED, assert_mean
from jaxmc.cli import app

CRITICAL = np.arcsinh(1) / 2


def curves(seed, sizes=(8, 12, 16, 24, 32), betas=None, correction=0.3, noise=2e-4):
    """With beta_c = 0.3, nu = 0.8, the value 0.5 and omega = 1."""
    size, beta = (each.ravel() for each in np.meshgrid(sizes, np.linspace(0.293, 0.308, 7) if betas is None else betas))
    u = (beta - 0.3) * size**1.25
    binder = 0.5 + 0.2 * np.tanh(u) + correction * (1 + 0.3 * u) / size
    binder += noise * np.random.default_rng(seed).standard_normal(len(u))
    return pd.DataFrame({"size": size, "beta": beta, "binder": binder, "binder_error": noise or 2e-4})


@pytest.mark.slow
def test_errors_cover_the_truth_where_the_plain_crossing_does_not():
    found = [mc.crossing(curves(seed), omega=1) for seed in range(12)]
    pulls = np.array([[(f.beta.mean - 0.3) / f.beta.error, (f.nu.mean - 0.8) / f.nu.error] for f in found])
    assert all(f.reliable and f.beta.error < 1e-3 and f.nu.error < 0.1 for f in found)
    assert np.sqrt(np.mean(pulls**2)) < 1.7
    assert all(abs(f.fits[0].beta - 0.3) > 5 * f.fits[0].beta_error for f in found)
    assert mc.crossing(curves(0)).beta.error > found[0].beta.error


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        (curves(0, betas=np.linspace(0.31, 0.32, 5), correction=0), "do not clearly cross"),
        (curves(0, sizes=(16, 32)), "four sizes"),
        (curves(0).eval("binder = binder + 0.004 * (size == 24)"), "no form fits"),
        (curves(0).assign(binder_reliable=False), "marks row"),
    ],
)
def test_what_cannot_be_trusted_says_so(table, reason):
    found = mc.crossing(table, omega=1)
    assert reason in found.beta.reason
    assert reason in " ".join(str(found).split())
    assert mc.plot.crossing(found).axes


@pytest.mark.parametrize(
    ("table", "text"),
    [
        (curves(0).drop(columns="beta"), "'beta' or 'temperature'"),
        (curves(0).drop(columns="binder_error"), "'binder_error'"),
        (curves(0, sizes=(8,)), "two sizes"),
        (curves(0).assign(binder=np.nan), "NaN"),
        (curves(0).assign(size=-1), "positive"),
    ],
)
def test_a_bad_table_is_refused(table, text):
    with pytest.raises(ValueError, match=text):
        mc.crossing(table)


@pytest.mark.skipif(not (SHARED / "data/ising_binder_L32.dat").exists(), reason="needs ../shared/data")
def test_public_data_give_the_exact_point_and_exponent():
    tables = []
    for size in 32, 64, 128, 256:
        rows = np.loadtxt(SHARED / f"data/ising_binder_L{size}.dat", usecols=(0, 7, 9))
        tables.append(pd.DataFrame(rows, columns=["temperature", "ratio", "ratio_error"]).assign(size=size))
    found = mc.crossing(pd.concat(tables), "ratio")
    assert_mean(found.temperature, 1 / (2 * CRITICAL), 1e-5)
    assert_mean(found.nu, 1, 0.005)


@pytest.mark.long
@pytest.mark.slow
def test_a_tempered_sweep_gives_the_critical_point_with_its_ladders_whole(tmp_path):
    models = [mc.Ising(size, beta=beta) for size in (6, 8, 12) for beta in (0.40, 0.42, 0.44, 0.46, 0.48)]
    scan = mc.sweep(models, tempering=True, chains=128, steps=4000, seed=1, out=tmp_path / "scan.nc")
    found = mc.crossing(scan)
    assert abs(found.beta.mean - CRITICAL) < 5 * found.beta.error < 0.05
    own = np.flatnonzero(found._curves.size == 12)[:2]
    (first, both), (_, second) = found._curves.covariance[np.ix_(own, own)]
    assert both > 0.3 * np.sqrt(first * second)
    line = ["crossing", str(tmp_path / "scan.nc"), "--json", "--plot", str(tmp_path / "crossing.png")]
    document = json.loads(CliRunner().invoke(app, line).stdout)
    assert (document["beta"]["mean"], document["omega"]) == (found.beta.mean, 1.75)
    assert (tmp_path / "crossing.png").stat().st_size


@pytest.mark.parametrize("rows", [4, 40])
def test_rows_that_share_their_error_are_marked(rows):
    for seed in range(3):
        table = curves(seed, betas=np.linspace(0.297, 0.303, rows), noise=0)
        offsets = np.random.default_rng(seed).standard_normal(33)
        found = mc.crossing(table.assign(binder=table.binder + 2e-4 * offsets[table["size"]]), omega=1)
        assert "not independent" in found.beta.reason


def test_errors_that_are_far_too_large_are_marked():
    assert "errors are too large" in mc.crossing(curves(0).assign(binder_error=1e-3), omega=1).beta.reason


def test_an_exponent_whose_error_says_nothing_is_marked_alone():
    found = mc.crossing(curves(0, betas=np.linspace(0.299, 0.301, 7), correction=0, noise=1e-3), omega=1)
    assert found.nu.error > 0.15 * found.nu.mean
    assert (found.beta.reliable, found.nu.reliable, found.reliable) == (True, False, False)
    assert "does not determine it" in " ".join(str(found).split())


@pytest.mark.slow
def test_a_reweighted_table_is_marked():
    models = [mc.Ising(size, beta=0.2216, lattice="cubic") for size in (4, 6, 8, 10)]
    scan = mc.sweep(models, chains=64, steps=2000, seed=1, record=("energy", "abs_magnetization"))
    for rows in 5, 66:
        table = mc.reweight(scan, beta=np.linspace(0.215, 0.228, rows)).to_pandas()
        assert "not independent" in mc.crossing(table, omega=0.83).beta.reason


def test_a_table_with_the_susceptibility_and_the_order_parameter_gives_their_exponents():
    table, noise = curves(3), 1 + 3e-4 * np.random.default_rng(4).standard_normal((2, 35))
    u, corrected = (table.beta - 0.3) * table["size"] ** 1.25, 1 - 0.5 / table["size"]
    assert "hold no susceptibility" in mc.crossing(table, omega=1).gamma_over_nu.reason
    table["susceptibility"] = table["size"] ** 1.9 * np.exp(-u) * corrected * noise[0]
    table["abs_magnetization"] = table["size"] ** -0.55 * np.exp(u / 2) * corrected * noise[1]
    for name in "susceptibility", "abs_magnetization":
        table[f"{name}_error"] = 3e-4 * table[name]
    found = mc.crossing(table, omega=1)
    assert_mean(found.gamma_over_nu, 1.9, 0.05)
    assert_mean(found.beta_over_nu, 0.55, 0.05)
    assert len(mc.plot.crossing(found).axes) == 4
    marked = mc.crossing(table.assign(abs_magnetization_reliable=False), omega=1)
    assert (marked.reliable, marked.beta_over_nu.reliable) == (True, False)


@pytest.mark.slow
@pytest.mark.long
def test_a_sweep_and_its_reweighted_curves_give_the_exponents():
    models = [mc.Ising(size, beta=beta) for size in (6, 8, 12, 16, 24) for beta in np.linspace(0.43, 0.45, 5)]
    scan = mc.sweep(models, chains=256, steps=2000, thin=4, seed=1, record=("energy", "abs_magnetization"))
    coarse, fine = (mc.crossing(mc.reweight(scan, beta=np.linspace(0.425, 0.455, count))) for count in (13, 121))
    for found in mc.crossing(scan), coarse, fine:
        assert_mean(found.beta, CRITICAL, 2e-3)
        assert_mean(found.gamma_over_nu, 1.75, 0.05)
        assert_mean(found.beta_over_nu, 0.125, 0.03)
    assert_mean(fine.nu, 1, 0.15)
    assert fine.beta.error == pytest.approx(coarse.beta.error, rel=0.05)  # more rows of the same samples say no more
    assert len(mc.plot.crossing(fine).axes) == 4
