"""What a result file holds, which files are refused, merging, and the exports."""

import csv
import itertools
import subprocess
import sys
from dataclasses import dataclass

import h5py
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray

import jaxmc as mc
from helpers import FIELDS, ROOT, TIMES, agrees, ar1, assert_mean, assert_same
from jaxmc.results.result import result_of
from twins import energies

SCAN = [mc.Ising(6, beta=beta) for beta in (0.2, 0.35, 0.44, 0.5, 0.7)]
RUN = {"chains": 70, "steps": 100, "seed": 3}
FORMAT_1 = ROOT / "tests/release/format-1.nc"  # never to be written again


@dataclass(frozen=True)
class Well(mc.Model):
    depth: float

    def initial(self, key):
        return jnp.zeros(2)

    def log_density(self, x):
        return -self.depth * (x**2).sum()

    def observe(self, x):
        return {"x": x, "=1+1 a/b": x[0], "x_error": x[1], "chains": x.sum()}


@pytest.fixture(scope="module")
def scan():
    return mc.sweep(SCAN, **RUN, record="energy")


@pytest.fixture(scope="module")
def saved(scan, tmp_path_factory):
    scan.save(path := tmp_path_factory.mktemp("saved") / "scan.nc")
    return path


@pytest.fixture(scope="module")
def own():
    return mc.simulate(Well(2.0), mc.RandomWalk(1), **RUN, record="x")


def test_a_loaded_sweep_is_the_one_that_was_saved(scan, saved):
    found = mc.load(saved)
    assert_same(found, scan)
    assert str(found) == str(scan)
    assert [(result.model, result.update) for result in found] == [(result.model, result.update) for result in scan]
    assert np.array_equal(found[2].binning("binder").error, scan[2].binning("binder").error)
    assert str(found[2].derive(lambda m: m["energy"] ** 2)) == str(scan[2].derive(lambda m: m["energy"] ** 2))


def test_xarray_shows_everything(scan, saved):
    with xarray.open_dataset(saved) as data:
        assert data.attrs["jaxmc_format"] == 2
        assert {"jaxmc_version", "jax_version"} <= set(data.attrs)
        assert data.beta.values.tolist() == [model.beta for model in SCAN]
        assert data.seed.values.tolist() == [3] * 5
        assert data.binder_error.values.tolist() == [result["binder"].error for result in scan]
        assert np.array_equal(data.state[2], scan[2].state)
        assert np.array_equal(data.energy_series[2], scan[2].series("energy"))
        assert np.array_equal(data.energy_chain_means[2], scan[2].chain_means("energy"))
        size = int(data.energy_bin_size[2])
        assert np.allclose(data.energy_bins[2, :, 1], scan[2].series("energy")[:, size : 2 * size].mean(1))
        xarray.testing.assert_equal(data.drop_vars("state"), scan.to_xarray())


def test_xarray_needs_no_jaxmc(saved):
    script = f"import sys, xarray; sys.modules['jaxmc'] = None; print(xarray.load_dataset({str(saved)!r}).energy.size)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "5\n"


def test_a_model_of_ones_own_loads_without_its_code_and_keeps_its_names(own, tmp_path):
    own.save(tmp_path / "own.nc")
    found = mc.load(tmp_path / "own.nc")
    assert_same(found, own)
    assert (str(found), found.parameters) == (str(own), own.parameters)
    with pytest.raises(TypeError, match="give the original"):
        mc.simulate(found.model)
    with xarray.open_dataset(tmp_path / "own.nc") as data:
        means = {each.long_name: each.values[0] for each in data.data_vars.values() if "long_name" in each.attrs}
    assert all(np.array_equal(means[name], own[name].mean) for name in own)


def test_an_analysis_is_saved_too(tmp_path):
    series = ar1(np.random.default_rng(0), 0.5, 3, 900)
    result = mc.analyze({"a": [series[0], series[1, :700]], "b": [series[2], series[0, :700]]}, discard=10)
    result.save(tmp_path / "table.nc")
    found = mc.load(tmp_path / "table.nc")
    assert str(found) == str(result)
    assert np.array_equal(found.series("a")[1], series[1, 10:700])


def test_the_file_of_format_1_opens_whole():
    found, plain = mc.load(FORMAT_1), xarray.load_dataset(FORMAT_1)
    assert [(type(result.model).__name__, result.seed) for result in found[1:]] == [
        ("Ising", 7),
        ("Ehrenfest", 7),
        ("Potts", 7),
        ("Gaussian", (7, 8)),
    ]
    for point, result in enumerate(found):
        for name, field in itertools.product(result, ("error", "tau_int")):
            np.testing.assert_allclose(result[name].mean, plain[name][point])
            np.testing.assert_allclose(getattr(result[name], field), plain[f"{name}_{field}"][point])
    assert np.array_equal(found[1].series("energy"), plain.energy_series[1, :16])
    assert np.array_equal(found[1].state, plain.state_6x6[1, :16])
    assert np.array_equal(found[4].state, plain.state_float32[4])
    assert found.ladders[0].round_trips > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "own", "options"),
    [
        (FORMAT_1, slice(2), {"tempering": True, "record": "energy"}),
        (FORMAT_1, slice(2, 3), {}),
        (FORMAT_1.with_stem("format-1-potts"), slice(2), {}),
    ],
)
def test_the_runs_in_the_files_of_format_1_go_on(tmp_path, path, own, options):
    old, longer = mc.load(path)[own], {"chains": 16, "steps": 200, "warmup": 64, **options}
    old.save(tmp_path / "old.nc")
    models = [result.model for result in old]
    found = mc.sweep(models, **longer, out=tmp_path / "old.nc")
    assert_same(found, mc.sweep(models, **longer, seed=7), rounded=("mean", "error", *TIMES))


@pytest.mark.slow
def test_a_run_that_another_kernel_began_goes_on_soundly(tmp_path):
    """This point's first steps used their random words in another way, so no fresh run has the same chains."""
    old = mc.load(FORMAT_1)[3]
    old.save(tmp_path / "old.nc")
    found = mc.simulate(old.model, chains=16, steps=101, warmup=64, out=tmp_path / "old.nc")
    last = energies(old.model, found.state) / 9
    assert np.allclose(101 * found.chain_means("energy"), 100 * old.chain_means("energy") + last)
    found = mc.simulate(old.model, chains=16, steps=20_000, warmup=64, out=tmp_path / "old.nc")
    assert_mean(found["energy"], mc.exact.enumeration(old.model)["energy"], largest_error=0.005)


FORMAT_2 = FORMAT_1.with_stem("format-2")  # never to be written again


def test_the_file_of_format_2_opens_whole():
    found, plain = mc.load(FORMAT_2), xarray.load_dataset(FORMAT_2)
    assert [type(result.model).__name__ for result in found] == ["Ising", "Ising", "SpinOne", "Ehrenfest"]
    assert found[1].model.size == mc.Graph([(0, 1), (1, 2), (2, 3), (3, 0)], [1, 1, 1, -1])
    for point, result in enumerate(found):
        judged_again = result_of(result._records)
        assert_same(result, judged_again, rounded=FIELDS[:-2])
        for name in result:
            np.testing.assert_allclose(result[name].mean, plain[name][point])
    assert np.array_equal(found[0].state, plain.state_4x4[0])


@pytest.mark.slow
def test_a_run_in_the_file_of_format_2_goes_on(tmp_path):
    old, longer = mc.load(FORMAT_2)[0], {"chains": 256, "steps": 100, "warmup": 64, "independence": "pairwise"}
    old.save(tmp_path / "old.nc")
    found = mc.simulate(old.model, **longer, out=tmp_path / "old.nc")
    assert_same(found, mc.simulate(old.model, **longer, seed=7), rounded=("mean", "error", *TIMES))


def test_discrete_series_take_a_fraction_of_their_size(tmp_path):
    result = mc.simulate(mc.Ehrenfest(), chains=64, steps=8000, record="n", seed=1, out=tmp_path / "run.nc")
    assert (tmp_path / "run.nc").stat().st_size < result.series("n").nbytes / 3
    assert np.array_equal(mc.load(tmp_path / "run.nc").series("n"), result.series("n"))


def _newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["jaxmc_format"] = 3


def _flipped(path):
    with h5py.File(path) as file:
        place = file["jaxmc/arrays"].id.get_offset() + 100
    content = bytearray(path.read_bytes())
    content[place] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        *((lambda p, n=n: p.write_bytes(p.read_bytes()[:n]), "is truncated") for n in (0, 5, 40, 5000, -1)),
        (lambda path: xarray.Dataset({"energy": 1.0}).to_netcdf(path, engine="h5netcdf"), "of another program"),
        (lambda path: path.write_text("beta,energy\n"), "not a netCDF-4 file"),
        (lambda path: xarray.load_dataset(path).to_netcdf(path, engine="h5netcdf"), "only xarray can read it"),
        (_newer, "from a newer jaxmc: it has format 3"),
        (_flipped, "is damaged"),
        (lambda path: path.unlink(), "cannot be read: No such file"),
    ],
)
def test_a_bad_file_gets_a_message_that_says_which_kind_it_is(saved, tmp_path, spoil, message):
    (path := tmp_path / "bad.nc").write_bytes(saved.read_bytes())
    spoil(path)
    with pytest.raises(ValueError, match=message):
        mc.load(path)


@pytest.mark.slow
def test_merging_pools_the_chains_of_each_point(scan, saved, tmp_path):
    other = mc.sweep(SCAN[2:4], **RUN | {"seed": 4}, record="energy")
    found = mc.merge(saved, other)
    assert [(result.chains, result.seed) for result in found] == [(70, 3)] * 2 + [(140, (3, 4))] * 2 + [(70, 3)]
    means = np.concatenate([scan[2].chain_means("energy"), other[0].chain_means("energy")])
    assert (found[2]["energy"].mean, found[2]["energy"].error) == pytest.approx(
        (means.mean(), means.std(ddof=1) / np.sqrt(140))
    )
    assert found[2]["specific_heat"].mean == pytest.approx(0.44**2 * 36 * found[2].series("energy").var())
    found.save(tmp_path / "both.nc")
    assert_same(mc.load(tmp_path / "both.nc"), found)
    for again in (saved, scan), (tmp_path / "both.nc", other):
        with pytest.raises(ValueError, match=r"the same chains.*counted twice"):
            mc.merge(*again)
    with pytest.raises(ValueError, match="cannot go on"):
        mc.sweep(SCAN, **RUN, record="energy", out=tmp_path / "both.nc")


def test_runs_of_unequal_length_are_weighted_by_it(scan):
    long = mc.simulate(SCAN[2], chains=70, steps=900, seed=5)
    found = mc.merge(scan[2], long)["energy"]
    assert found.mean == pytest.approx(0.1 * scan[2]["energy"].mean + 0.9 * long["energy"].mean)
    assert found.error == pytest.approx(np.hypot(0.1 * scan[2]["energy"].error, 0.9 * long["energy"].error), rel=0.05)
    assert agrees(found.mean, found.error, mc.exact.kaufman(6, 0.44)["energy"], 0.01)


def test_tables_hold_every_digit(scan, tmp_path):
    scan.to_csv(tmp_path / "scan.csv")
    for frame in scan.to_pandas(), pd.read_csv(tmp_path / "scan.csv", float_precision="round_trip"):
        assert frame["beta"].tolist() == [model.beta for model in SCAN]
        assert frame["binder"].tolist() == [result["binder"].mean for result in scan]
        assert frame["energy_error"].tolist() == [result["energy"].error for result in scan]
    assert tuple(scan[0].to_pandas().loc["energy"]) == tuple(getattr(scan[0]["energy"], field) for field in FIELDS)


def test_names_neither_clash_nor_become_formulas(own, tmp_path):
    own.to_csv(tmp_path / "own.csv")
    with (tmp_path / "own.csv").open() as file:
        assert "'=1+1 a/b" in [row[0] for row in csv.reader(file)]
    row = mc.Sweep([own]).to_pandas().iloc[0]
    assert (row["chains"], row["chains_"], row["x[1]"]) == (70, own["chains"].mean, own["x"].mean[1])
