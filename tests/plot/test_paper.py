"""Figures have mathematical labels, keep users' names as typed, and draw into the caller's axes."""

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import jaxmc as mc
from jaxmc.latex.symbols import SYMBOLS
from jaxmc.plot import files, style
from jaxmc.studies.critical.result import CriticalPoint
from jaxmc.studies.critical.survey import Survey

NOISE = np.random.default_rng(0).standard_normal((40, 32))
TABLE = {"size": [4, 4, 8, 8], "beta": [1, 2, 1, 2], "binder": [1, 2, 1, 2], "binder_error": [1] * 4}


@pytest.fixture(scope="module")
def scan():
    models = [mc.Ising(size, beta=beta) for size in (6, 8) for beta in (0.3, 0.4)]
    return mc.sweep(models, mc.HeatBath(), chains=32, steps=8, warmup=0, seed=1, record="energy")


@pytest.fixture(scope="module")
def fleas():
    return mc.relaxation(mc.Ehrenfest(4), chains=4, steps=32, seed=1)


@pytest.fixture(scope="module")
def plots(scan, fleas):
    """The number of panels and the arguments of each plot, bar `exponent`, which is tested with its study."""
    return dict.fromkeys(("trace", "autocorrelation", "binning", "histogram"), (1, NOISE)) | {
        "sheet": (4, NOISE),
        "curves": (2, scan, ["binder", "susceptibility"]),
        "snapshots": (4, scan),
        "relaxation": (1, fleas, "n"),
        "crossing": (2, mc.crossing(TABLE)),
        "critical_point": (2, CriticalPoint(Survey(mc.Ising(4, beta=1), {"beta": [0.1, 1]}, 1))),
        "density_of_states": (2, mc.density_of_states(mc.Ising(2, beta=1), chains=32, round_trips=1, seed=1)),
        "replicas": (3, mc.replica_study(NOISE)),
    }


@pytest.mark.parametrize("name", sorted({*mc.plot.__all__} - {"exponent"}))
def test_a_plot_draws_on_the_given_axes_and_nowhere_else(name, plots, tmp_path, monkeypatch):
    saved = []
    monkeypatch.setattr(files, "save", lambda *given: saved.append(given))
    (count, *arguments), figure = plots[name], Figure((6, 4), dpi=30)
    other, *panels = figure.subplots(1, count + 1)
    axes = panels[0] if count == 1 else panels
    assert getattr(mc.plot, name)(*arguments, axes=axes, path=tmp_path / "own.svg") is figure
    assert all(panel.get_ylabel() or panel.images for panel in panels)
    assert (other.has_data(), other.get_legend(), other.get_ylim()) == (False, None, (0, 1))
    assert (figure.get_suptitle(), figure.legends, len(figure.axes)) == ("", [], count + 1)
    assert figure.get_size_inches().tolist() == [6, 4]
    assert saved == [(figure, tmp_path / "own.svg")]


def test_wrong_axes_or_a_wrong_path_are_refused_before_drawing(scan):
    figure, names = Figure(), ["binder", "energy"]
    grid = figure.subplots(2, 2)
    for axes, error, message in [
        (grid, ValueError, "has 2 panels, not 4"),
        (grid[0, 0], ValueError, "has 2 panels, not 1"),
        (figure, TypeError, "2 matplotlib Axes, not Figure"),
        ([grid[0, 0], "left"], TypeError, "not str"),
        ([grid[0, 0]] * 2, ValueError, "different Axes of one figure"),
        ([grid[0, 0], Figure().add_subplot()], ValueError, "different Axes of one figure"),
    ]:
        with pytest.raises(error, match=message):
            mc.plot.curves(scan, names, axes=axes)
    with pytest.raises(ValueError, match="path must end in"):
        mc.plot.curves(scan, names, axes=grid[0], path="scan.doc")
    assert not any(panel.has_data() for panel in grid.flat)


def test_axes_of_a_subfigure_give_the_whole_figure():
    figure = Figure()
    assert mc.plot.trace(NOISE, axes=figure.subfigures(2)[0].add_subplot()) is figure


@pytest.mark.slow
def test_own_names_are_symbols_and_each_size_has_its_marker(scan):
    figure = mc.plot.curves(scan, "susceptibility")
    (axes,) = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == (r"$\beta$", r"$\chi$")
    assert [text.get_text() for text in figure.legends[0].get_texts()][:2] == ["$L = 6$", "$L = 8$"]
    assert [bars.lines[0].get_marker() for bars in axes.containers] == ["o", "s"]
    assert mc.plot.trace(scan[0]).axes[0].get_ylabel() == "$e$"
    assert mc.plot.trace({"energy": NOISE}).axes[0].get_ylabel() == "energy"


def test_matplotlib_can_set_every_symbol():
    figure = Figure()
    text = figure.text(0, 0, " ".join(map(style.symbol, SYMBOLS)), **style.MATH)
    assert text.get_window_extent().width > 0


@pytest.mark.parametrize("name", [r"$\frac{a$", "_b$", r"a\$b\\", "nu"])
def test_users_names_are_drawn_as_typed_also_beside_mathematics(name):
    figure = Figure()
    axes = figure.add_subplot()
    style.label_axes(axes, style.label(name), "")
    style.add_legend(axes, [Line2D([], [], label=f"{style.setting(name, 1)}, {style.setting('size', 4)}")])
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        drawing = files.rendered(figure, "svg").decode()
    assert f">{name}</text>" in drawing
    letters = "".join(part.rpartition(">")[2] for part in drawing.split("</tspan>")[:-1])
    assert "".join(letters.split()) in (f"{name}=1,L=4", f"{name}=1,=4L")  # the drawing may group letters by font


def test_a_relaxation_without_any_finite_value_is_drawn(fleas, monkeypatch):
    unknown = mc.Estimate(np.full(32, np.nan), np.nan, 0, np.nan, np.nan, np.nan, False, "")
    monkeypatch.setitem(fleas._estimates, "n", unknown)
    assert mc.plot.relaxation(fleas, "n")._repr_png_().startswith(b"\x89PNG")
