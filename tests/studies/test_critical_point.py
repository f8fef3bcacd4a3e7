"""`critical_point`: its search on known curves, its sums against series, and whole studies."""

import json
import pickle

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxmc as mc
from helpers import agrees, slow_cases
from jaxmc.cli import app
from jaxmc.engine.context import opened
from jaxmc.engine.device.batch import Task
from jaxmc.engine.driver import advance
from jaxmc.engine.methods.level_runs import LevelRuns
from jaxmc.engine.options import options_of
from jaxmc.engine.point import point_of
from jaxmc.stats.streaming.levels import GROUPS, Grid
from jaxmc.studies.critical import budget
from jaxmc.studies.critical.search import Comparison, finding_of
from jaxmc.updates.near_transition import rival_of_default
from own_models import OwnIsing, SpinOne

CRITICAL = np.arcsinh(1) / 2
AMPLE = 1200  # seconds, for a study that ends by itself


def comparison(beta, growth, decay):
    return Comparison(beta, (2 / 3 - 0.05, 2 / 3 - 0.05 * 2**growth), (1e-3, 1e-3), decay, True)


def ordering(beta):
    return comparison(beta, float(np.clip(20 * (0.5 - beta), -2, 1)), float(np.clip(0.12 + 5 * (0.5 - beta), 0, 1)))


@pytest.mark.parametrize(
    ("law", "searched", "transition", "beta"),
    [
        (ordering, (0.1, 1), "continuous", 0.5),
        (ordering, (0.495, 0.505), "continuous", 0.5),
        (ordering, (0.1, 0.44), "none", 0.5),
        (ordering, (0.1, 0.3), "none", np.nan),
        (ordering, (0.7, 1), "none", np.nan),
        (lambda beta: comparison(beta, 1 if beta < 0.49 else -0.2, 0.1), (0.5, 1), "merging", 0.5),
        (lambda beta: comparison(beta, 2, max(1 - beta, 0)), (0.1, 3), "none", np.nan),  # a chain
        (lambda beta: comparison(beta, -2 * beta, max(1 - beta, 0)), (0.1, 3), "none", np.nan),  # in a field
    ],
)
def test_the_search_reads_known_curves(law, searched, transition, beta):
    made = []
    while (finding := finding_of(made, searched)).transition == "undecided":
        made.append(law(finding.beta))
        assert len(made) < 40
    assert finding.transition == transition
    assert finding.beta == pytest.approx(beta, rel=0.005, nan_ok=True)


def test_the_planned_shares_beat_even_ones():
    lengths = np.array([6, 8, 12, 16, 24, 32])
    costs = lengths**4.0
    shares, variance = budget.shares(lengths, costs, 1.0, (1.75, 3.5))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(budget, "EVEN_SHARE", 1)
        assert variance < 0.8 * budget.shares(lengths, costs, 1.0, (1.75, 3.5))[1]
    assert shares.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("model", "rival"),
    [
        (mc.Ising(8, beta=0.4), "Wolff"),
        (SpinOne(8, beta=0.6), "Metropolis Wolff"),
        (mc.Ising(8, beta=0.4, coupling2=-0.3), None),
    ],
)
def test_the_rival_of_the_default_is_sound(model, rival):
    chosen = rival_of_default(model)
    assert (chosen and " ".join(type(leaf).__name__ for leaf in chosen[0]._leaves())) == rival


def finished(course, context):
    try:
        while True:
            advance(next(course), context)
    except StopIteration as end:
        return end.value


@slow_cases("model", [mc.Ising(4, beta=0.4, coupling=-1), mc.XY(4, beta=1.0)], ids=repr)
def test_the_sums_on_the_device_are_those_of_the_series(model):
    options = options_of(chains=70)  # so that a tile has surplus chains
    update = mc.Metropolis(half_width=2.0) if model.spin == "circle" else mc.HeatBath()
    point, names, task = point_of(model, update, options), ["energy", f"{model._order}2"], Task(1100, 2)
    with opened(options) as context:
        run = finished(LevelRuns(point, 1, context).run(Grid(-1.8, 0.003), task, ""), context)
        energy, square = finished(LevelRuns(point, 1, context).measure(names, task, ""), context).values()
    expected = np.zeros_like(run.sums)
    level = np.clip(np.rint((energy + 1.8) / 0.003), 0, expected.shape[1] - 1).astype(int)
    terms = np.stack([np.ones_like(energy), energy, energy**2, square**0.5, square, square**2], -1)
    np.add.at(expected, (np.arange(70)[:, None] % GROUPS, level), terms)
    np.testing.assert_allclose(run.sums, expected, rtol=1e-10)
    assert run.sums[:, [0, -1], 0].any()


@slow_cases(
    ("model", "searched", "transition", "reason"),
    [
        (mc.Ising(8, beta=1, lattice="chain"), (0.5, 3), "none", "does not order"),
        pytest.param(mc.Potts(8, q=10, beta=1), (1.2, 2), "first order", "two peaks", marks=pytest.mark.long),
        (mc.XY(8, beta=1), (0.8, 2), "merging", "merge and do not cross"),
        (mc.Ising(8, beta=1), (0.6, 1), "none", "ordered throughout"),
        (mc.Ising(8, beta=1), (0.2, 0.39), "none", "but one near 0.44"),
        (OwnIsing(8, beta=1, field=0.3), (0.1, 1), "none", "a field"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_what_is_no_continuous_transition_gets_its_diagnosis(model, searched, transition, reason, tmp_path):
    point = mc.critical_point(model, beta=searched, time_limit=AMPLE, seed=1, out=tmp_path / "point.nc")
    assert (point.transition, point.reliable) == (transition, False)
    assert reason in point.reason
    assert reason in " ".join(str(point).split())
    assert point.to_pandas()["mean"].isna().all()
    assert str(mc.load(tmp_path / "point.nc")) == str(point)
    figure = mc.plot.critical_point(point)
    assert all(axes.has_data() for axes in figure.axes)
    assert "".join(figure.get_suptitle().split()) == "".join(point.reason.split())
    with pytest.raises(ValueError, match="this result has none"):
        mc.dynamic_exponent(point)


def test_a_search_that_is_cut_short_says_so():
    point = mc.critical_point(mc.Ising(8, beta=1, lattice="chain"), beta=(1e-30, 1e-10), time_limit=0.01, seed=1)
    assert (point.transition, point.reliable) == ("undecided", False)
    assert "allow more time" in point.reason


SIZES = [6, 8, 12, 16, 24]
TRUTHS = {  # and the largest errors that a test takes
    "beta": (CRITICAL, 2e-3),
    "temperature": (1 / CRITICAL, 0.01),
    "nu": (1, 0.1),
    "binder": (0.610692, 0.01),
    "gamma_over_nu": (1.75, 0.03),
    "beta_over_nu": (0.125, 0.02),
}


@pytest.fixture(scope="module")
def square(tmp_path_factory):
    """However slow the machine is, the study is resumed until its errors are small enough."""
    path = tmp_path_factory.mktemp("critical") / "square.nc"
    for _ in range(20):
        point = mc.critical_point(mc.Ising(8, beta=1), beta=(0.3, 0.6), sizes=SIZES, time_limit=12, seed=1, out=path)
        measured = point.seconds > 10 and len(point._scaling.sizes) == len(SIZES)
        if measured and all(getattr(point, name).error < largest for name, (_, largest) in TRUTHS.items()):
            break
    return point, path


@pytest.mark.slow
def test_the_square_ising_model_gives_its_exact_values(square):
    point, _ = square
    for name, (truth, error) in TRUTHS.items():
        assert agrees(getattr(point, name).mean, getattr(point, name).error, truth, error), name
    assert (point._survey.finding.transition, point.omega, point.sizes.tolist()) == ("continuous", 1.75, SIZES)
    assert point.model == mc.Ising(8, beta=point.beta.mean)
    assert -1 < point._measured_point().correlation < 0


@pytest.mark.slow
def test_its_file_loads_prints_and_draws(square, tmp_path):
    point, path = square
    assert str(mc.load(path)) == str(pickle.loads(pickle.dumps(mc.load(path)))) == str(point)
    assert r"$\gamma/\nu$" in point.to_latex()
    assert [axes.get_ylabel() for axes in mc.plot.critical_point(point).axes][2] == r"$\chi\,L^{-\gamma/\nu}$"
    document = json.loads(CliRunner().invoke(app, ["show", str(path), "--json"]).stdout)
    assert (document["nu"]["mean"], document["runs"]["size"]) == (point.nu.mean, SIZES)
    assert CliRunner().invoke(app, ["plot", str(path), "--out", str(tmp_path / "point.png")]).exit_code == 0
    assert "holds a critical point" in CliRunner().invoke(app, ["crossing", str(path)]).output


@pytest.mark.slow
def test_the_command_adds_to_a_file_and_another_study_is_refused(square, tmp_path):
    point, path = square
    point.save(copy := tmp_path / "copy.nc")
    line = ["critical", "ising", "--beta", "0.3:0.6", "--size", "6,8,12,16,24", "--time-limit", "20", "--json", "--out"]
    document = json.loads(CliRunner().invoke(app, [*line, str(copy)]).stdout)
    assert document["seconds"] > point.seconds
    assert agrees(document["beta"]["mean"], document["beta"]["error"], CRITICAL, 2e-3)
    same, before = {"model": mc.Ising(8, beta=1), "beta": (0.3, 0.6), "out": path}, path.read_bytes()
    for other, text in [
        ({"model": mc.Ising(8, beta=1, coupling=2)}, "another model"),
        ({"beta": (0.3, 0.7)}, "another beta"),
        ({"update": mc.HeatBath()}, "another update"),
        ({"seed": 2}, "seed 1"),
        ({"sizes": [8, 12]}, "the size 6"),
    ]:
        with pytest.raises(ValueError, match=text):
            mc.critical_point(**same | other)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"model": mc.Gaussian()}, "lattice model"),
        ({"model": mc.Ising(mc.Graph([(0, 1), (1, 2)]), beta=1)}, "no other sizes"),
        ({"beta": 0.4}, "two ends"),
        ({"beta": (0.4, 0.4)}, "two different"),
        ({"beta": (-1, 1)}, "0 or more"),
        ({"beta": (0.1, np.inf)}, "beta"),
        ({"update": mc.Kawasaki()}, "keeps the magnetisation"),
        ({"sizes": [8]}, "at least 2"),
        ({"time_limit": 0}, "time_limit"),
    ],
)
def test_bad_input_is_refused(arguments, text):
    with pytest.raises((ValueError, TypeError), match=text):
        mc.critical_point(**{"model": mc.Ising(8, beta=1)} | arguments)


@pytest.mark.parametrize(
    ("line", "text"),
    [("ising --beta 0.4", "two ends"), ("ising --beta 0:1 --temperature 1:2", "not both"), ("fleas", "the model")],
)
def test_bad_options_are_refused(line, text):
    outcome = CliRunner().invoke(app, ["critical", *line.split()])
    assert outcome.exit_code == 2
    assert text in outcome.output
