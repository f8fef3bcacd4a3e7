"""`out=`: resuming, extending, and what is refused."""

import errno
import io
import shutil
from dataclasses import replace
from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest

import jaxmc as mc
from helpers import TIMES, assert_same, points
from jaxmc.engine.device import capacity, tiling
from jaxmc.storage import target

SCAN = [mc.Ising(6, beta=beta) for beta in (0.2, 0.35, 0.44, 0.5, 0.7)]
RUN = {"chains": 70, "steps": 100, "seed": 3}
RING = [mc.Ising(8, beta=beta, lattice="chain", field=0.2) for beta in (0.1, 0.3, 0.5, 0.7)]
GLASS = mc.Ising(4, beta=0.5, disorder=mc.Disorder("bimodal", vacancies=0.1))
NAMED = mc.Density(lambda p: -((p["a"] - p["b"]) ** 2).sum() - p["b"], {"a": [0, 1], "b": 1}, {"b": (0, None)})
DENSITY = mc.Density(lambda x: -jnp.abs(x).sum(), [0.0, 3.0])


@pytest.fixture
def out(tmp_path):
    return tmp_path / "scan.nc"


@pytest.mark.slow
@pytest.mark.parametrize(
    "run",
    [
        lambda **out: mc.sweep(SCAN, **RUN, record="energy", **out),
        lambda **out: mc.sweep(RING, tempering=True, chains=256, target_error={"energy": 3e-3}, seed=1, **out),
        lambda **out: mc.simulate(DENSITY, **RUN, thin=3, **out),
        lambda **out: mc.simulate(mc.Ehrenfest(10), chains=300, steps=150, warmup=30, seed=1, **out),
        lambda **out: mc.sweep([replace(GLASS, beta=b) for b in (0.3, 0.5, 0.7)], tempering=True, **RUN, **out),
        lambda **out: mc.simulate(NAMED, **RUN | {"steps": 600}, record="b", **out),
    ],
    ids=["scan", "tempering", "tuned", "histogram", "tempered disorder", "named"],
)
def test_a_run_that_goes_on_from_any_checkpoint_ends_the_same_to_the_last_bit(run, out, checkpoints, monkeypatch):
    run(out=out, checkpoint_every=0)
    monkeypatch.undo()
    expected, held = run(), set()
    for content in checkpoints[:: -(-len(checkpoints) // 7)] + checkpoints[-2:]:
        out.write_bytes(content)
        held.add(points(mc.load(out))[0].steps)
        assert_same(run(out=out), expected)
        assert_same(mc.load(out), expected)
    assert len(held) >= 4
    assert 0 in held
    assert [path.name for path in out.parent.iterdir()] == [out.name]


@pytest.mark.slow
def test_points_that_had_not_started_are_laid_out_as_without_the_interruption(out, checkpoints, monkeypatch):
    monkeypatch.setattr(capacity, "workers", lambda: 2)
    monkeypatch.setattr(tiling, "TILES_AT_ONCE", 1)
    run = partial(mc.sweep, [mc.Gaussian(sigma=sigma) for sigma in (1, 2, 3)], chains=2048, steps=50, warmup=0, seed=1)
    expected = run(out=out, checkpoint_every=0)
    out.write_bytes(checkpoints[1])
    assert [result.steps > 0 for result in mc.load(out)] == [True, True, False]
    assert_same(run(out=out), expected)


@pytest.mark.slow
def test_a_run_goes_on_on_another_machine(out, checkpoints, monkeypatch):
    run = {"chains": 300, "steps": 150, "warmup": 30, "seed": 1, "out": out}
    expected = mc.simulate(mc.Ehrenfest(10), **run, checkpoint_every=0)
    out.write_bytes(checkpoints[-4])
    assert 0 < mc.load(out).steps < 150
    monkeypatch.setattr(capacity, "tile_width", lambda *_: 112)
    assert_same(mc.simulate(mc.Ehrenfest(10), **run), expected, rounded=TIMES)


def test_more_steps_and_more_points_extend_the_file_with_its_seed(out):
    first = mc.sweep(SCAN[1:3], chains=70, steps=100, warmup=64, record="energy", out=out)
    longer = {"chains": 70, "steps": 333, "warmup": 64, "record": "energy"}
    found = mc.sweep(SCAN, **longer, out=out)
    assert_same(found, mc.sweep(SCAN, **longer, seed=first[0].seed), rounded=("mean", "error", *TIMES))
    assert_same(mc.sweep(SCAN, **longer | {"steps": 10}, out=out), found)


@pytest.mark.slow
def test_a_tighter_target_extends_the_file(out):
    loose, tight = (mc.simulate(SCAN[2], chains=70, target_error={"energy": e}, seed=3, out=out) for e in (0.01, 0.002))
    assert tight["energy"].error <= 0.002 < loose["energy"].error
    assert tight.warmup == loose.warmup


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "scan.nc"
    mc.sweep(SCAN, **RUN, out=path)
    return path


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 4}, "seed 3, not 4"),
        ({"chains": 71}, "chains 70, not 71"),
        ({"thin": 2}, "thin 1, not 2"),
        ({"warmup": 7}, "warmup 64, not 7"),
        ({"start": "random"}, "start None, not 'random'"),
        ({"record": "energy"}, "record"),
        ({"observables": {"sum": jnp.sum}}, "observables"),
        ({"update": mc.HeatBath()}, "Metropolis.*leaves out"),
        ({"models": SCAN[1:]}, "beta=0.2.*leaves out"),
        ({"tempering": True}, "without tempering"),
    ],
)
def test_other_parameters_are_refused_and_the_file_stays(finished, changes, message):
    before = finished.read_bytes()
    with pytest.raises(ValueError, match=message):
        mc.sweep(**{"models": SCAN, **RUN, **changes}, out=finished)
    assert finished.read_bytes() == before


def test_another_function_is_refused(out):
    mc.simulate(DENSITY, **RUN, thin=3, out=out)
    with pytest.raises(ValueError, match="functions were not these"):
        mc.simulate(mc.Density(lambda x: -2 * jnp.abs(x).sum(), [0.0, 3.0]), **RUN, thin=3, out=out)


def test_a_file_that_is_no_result_is_not_overwritten(out):
    out.write_text("my thesis")
    with pytest.raises(ValueError, match="not a jaxmc result"):
        mc.sweep(SCAN, out=out)
    assert out.read_text() == "my thesis"


def test_a_second_writer_is_refused_even_through_a_link(out, finished):
    (link := out.with_name("link.nc")).symlink_to(out)
    with target.claimed("out", out):
        for write in lambda: mc.sweep(SCAN, out=link), lambda: mc.load(finished).save(out):
            with pytest.raises(ValueError, match="another run is writing"):
                write()


@pytest.mark.parametrize(
    ("path", "cause"), [("no/scan.nc", "folder does not exist"), (".", "is a folder"), ("x" * 300, "too long")]
)
def test_a_path_that_cannot_be_written_is_reported_before_the_run(tmp_path, path, cause, compilations):
    with pytest.raises(ValueError, match=f"cannot be written: .*{cause}"):
        mc.simulate(mc.Potts(5, q=7, beta=1), out=tmp_path / path)
    assert not compilations


def test_a_full_disk_is_reported_and_leaves_the_last_checkpoint(out, finished, monkeypatch):
    class Disk(io.FileIO):
        room = 1.5 * finished.stat().st_size

        def write(self, content):
            Disk.room -= len(content)
            if Disk.room < 0:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(content)

    shutil.copy(finished, out)
    monkeypatch.setattr(target, "_Quiet", type("Filling", (target._Quiet, Disk), {}))
    with pytest.raises(OSError, match=r"scan\.nc could not be written: No space left.*as it was last written"):
        mc.sweep(SCAN, **RUN | {"steps": 200}, out=out)
    assert np.array_equal(mc.load(out)[0].state, mc.load(finished)[0].state)
    assert [path.name for path in out.parent.iterdir()] == [out.name]
