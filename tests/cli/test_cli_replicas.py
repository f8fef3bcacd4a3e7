"""`jaxmc replicas`."""

import io

import numpy as np
import pandas as pd
import pytest
from test_cli import invoke, strict_json

import jaxmc as mc
from helpers import ar1

X = ar1(np.random.default_rng(0), 0.5, 128, 40)


def ratios(document):
    return np.array([row["ratio"] for row in document["rows"]], float)


def test_a_model_gives_what_the_library_does():
    done = invoke("replicas gaussian --half-width 2 --chains 128 --steps 40 --seed 3 --truth 0 --bins 8 --json")
    run = mc.simulate(mc.Gaussian(), mc.RandomWalk(2), chains=128, steps=40, seed=3, record="x")
    found, study = strict_json(done.stdout), mc.replica_study(run.series("x"), truth=0, bins=8, seed=3)
    np.testing.assert_array_equal(ratios(found), study.to_pandas().ratio)
    assert [found[key] for key in ("model", "observable", "seed", "reliable")] == ["Gaussian", "x", 3, True]
    assert found["trusted_from"] == study.trusted_from


@pytest.mark.slow
def test_a_function_of_means_is_studied_through_its_moments(tmp_path):
    line = "replicas ising --size 4 --beta 0.4 --chains 128 --steps 40 --seed 1 --observable binder"
    found, moments = strict_json(invoke(f"{line} --json").stdout), ("magnetization4", "magnetization2")
    run = mc.simulate(mc.Ising(4, beta=0.4), chains=128, steps=40, seed=1, record=moments)
    study = mc.replica_study(*map(run.series, moments), f=lambda m4, m2: 1 - m4 / (3 * m2**2), seed=1)
    np.testing.assert_allclose(ratios(found), study.to_pandas().ratio)
    assert found["truth"] == pytest.approx(run["binder"].mean)


@pytest.mark.slow
def test_a_biased_run_gives_no_truth():
    line = "replicas gaussian --update langevin --step-size 0.5 --no-adjusted --chains 128 --steps 40 --seed 1 --strict"
    assert [invoke(f"{line} {truth}").exit_code for truth in ("", "--truth 0")] == [3, 0]


def test_files_are_replicas(tmp_path):
    name = "$a\x1b^$"
    for i, chain in enumerate(X):
        np.savetxt(tmp_path / f"{i:03}.csv", np.c_[chain, chain**2], delimiter=",", header=f"{name},b", comments="")
    np.save(tmp_path / "all.npy", X)
    files, expected = " ".join(map(str, sorted(tmp_path.glob("*.csv")))), mc.replica_study(X[:, 8:]).to_pandas()
    done = invoke(f"replicas {files} --observable {name} --discard 8 --plot {tmp_path / 'study.svg'}")
    assert (done.exit_code, "\x1b" in done.stdout, (tmp_path / "study.svg").exists()) == (0, False, True)
    assert str(mc.replica_study(X[:, 8:])) in done.stdout
    table = pd.read_csv(io.StringIO(invoke(f"replicas {tmp_path / 'all.npy'} --discard 8 --csv -").stdout))
    np.testing.assert_allclose(table.ratio, expected.ratio)
    assert "'b' with --observable" in invoke(f"replicas {files}").stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("isng", "did you mean 'ising'"),
        ("missing.csv", "missing.csv"),
        ("ising x.npy", "one model or some files"),
        ("fleas --chains 4", "4 replicas are too few"),
        ("fleas --lengths 16,1e4", "only 4,096 steps"),
        ("fleas --discard 5", "--discard does not apply to a model"),
        ("fleas --observable m", "'m'"),
        ("x.npy --steps 5", "--steps does not apply to files"),
        ("x.npy --truth high", "truth must be a finite number"),
        ("few.npy", "3 replicas are too few"),
        ("uneven.csv", "equal length"),
        ("nan.npy", "NaN"),
    ],
)
def test_bad_input_is_named(line, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, x in {"x": X, "few": X[:3], "nan": np.where(X > 2, np.nan, X)}.items():
        np.save(name, x)
    pd.DataFrame({"chain": np.arange(X.size) // 40, "e": X.ravel()})[:-5].to_csv("uneven.csv", index=False)
    done = invoke(f"replicas {line}")
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr


class Renamed(mc.Ising):
    """A file gives this back as a stand-in, which knows nothing of its disorder."""


@pytest.mark.slow
def test_the_samples_of_a_disorder_in_a_file_are_no_replicas(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    models = Renamed(4, beta=0.5, disorder=mc.Disorder("bimodal")), mc.Ising(4, beta=0.5)
    scan = mc.sweep(models, chains=32, steps=16, warmup=0, seed=1, record="energy", out="scan.nc")
    scan[0].save("glass.nc")
    mc.analyze(scan[0]).save("analysis.nc")
    printed = invoke("run ising --size 4 --beta 0.5 --bonds bimodal --chains 32 --steps 16 --record energy --json")
    (tmp_path / "glass.json").write_text(printed.stdout)
    for line in "glass.nc", "scan.nc --table 1", "analysis.nc", "glass.json":
        done = invoke(f"replicas {line}")
        assert (done.exit_code, done.stdout) == (2, "")
        assert "each chain is another sample" in done.stderr
    assert "replicas 32" in invoke("replicas scan.nc --table 2").stdout
