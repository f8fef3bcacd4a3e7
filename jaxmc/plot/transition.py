"""A critical point: its crossing and its collapses, or else what its diagnosis rests on."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxmc.plot.bands import draw_band
from jaxmc.plot.collapses import Measured, draw_collapses, mark_transition
from jaxmc.plot.files import Canvas
from jaxmc.plot.style import FRAMED, POINTS, add_legend, curve_style, label, label_axes, measured, setting, typed
from jaxmc.stats.fits.barrier import smoothed
from jaxmc.stats.fits.size_curves import error_of, from_jackknife
from jaxmc.stats.streaming.accumulator import Floats
from jaxmc.stats.streaming.levels import ORDER, ORDER2
from jaxmc.studies.critical.result import CriticalPoint
from jaxmc.studies.critical.survey import Size, Survey

MARKS = 7  # temperatures of each size in a collapse


def _measured(size: Size, betas: Floats) -> Measured:
    """Reweight a size to these temperatures."""

    def rows(beta: float) -> Floats:
        means = size.run.means_at(beta).T
        susceptibility = beta * size.run.sites * (means[ORDER2] - means[ORDER] ** 2)
        return np.column_stack(
            [size.curve.at(beta)[:, 0], from_jackknife(np.column_stack([susceptibility, means[ORDER]]))]
        )

    values = np.array([rows(beta) for beta in betas]).transpose(2, 1, 0)
    return Measured(size.length, betas, [(column[0], error_of(column)) for column in values])


def _crossing(axes: Axes, data: CriticalPoint) -> None:
    sizes = data._scaling.sizes
    betas = np.linspace(sizes[-1].curve.low, sizes[-1].curve.high, 41)
    for number, size in enumerate(sizes):
        style = curve_style(number, len(sizes)) | {"markevery": (number % 8, 8)}
        mean, error = _measured(size, betas).columns[0]
        draw_band(axes, betas, mean, error, style, setting("size", size.length))
    mark_transition(axes, data.beta)
    label_axes(axes, label("beta"), label("binder"))
    axes.locator_params(axis="x", nbins=5)
    add_legend(axes, ncols=1 + (len(sizes) > 5), **FRAMED)


def _search(axes: Axes, survey: Survey) -> None:
    rows = sorted(survey.comparisons)
    for number, text in enumerate(("smaller $L$", "larger $L$")):
        points = np.reshape([(each.beta, each.cumulants[number], each.errors[number]) for each in rows], (-1, 3))
        axes.errorbar(*points.T, label=text, linestyle=":", **curve_style(number, 2))
    label_axes(axes, label("beta"), label("binder"))
    add_legend(axes, **FRAMED)


def _growth(axes: Axes, survey: Survey) -> None:
    points = np.reshape([(each.beta, *each.growth) for each in sorted(survey.comparisons) if not each.frozen], (-1, 3))
    axes.errorbar(*points.T, **POINTS | curve_style(0, 1))
    axes.axhline(0, color="0.6", linewidth=0.8)
    label_axes(axes, label("beta"), r"$\log_2(2/3 - U)$, larger $L$ less smaller")


def _energies(axes: Axes, survey: Survey) -> None:
    """Draw the distribution of the energy at each size, at the temperature where its two peaks are equally high."""
    for number, size in enumerate(survey.sizes):
        knots, logarithms = smoothed(size.run)
        tilted = logarithms[0] - (size.barrier.beta - size.run.beta) * knots
        style: dict[str, Any] = curve_style(number, len(survey.sizes)) | {"markevery": 6, "linewidth": 1}
        axes.plot(knots / size.run.sites, np.exp(tilted - tilted.max()), label=setting("size", size.length), **style)
    label_axes(axes, "$e$", r"$P(e)\,/\,P_\mathrm{max}$")
    add_legend(axes, **FRAMED)


def critical_point(data: CriticalPoint, *, path: Any = None, axes: Any = None) -> Figure:
    """The reweighted cumulants where they cross, and the collapses of the cumulant, the susceptibility and ⟨|m|⟩.

    Without exponents it has two panels: the cumulants of the search, and either the distributions of the energy or the
    rate at which the cumulant moves with the size.

    Args:
        data: From `jaxmc.critical_point`.
        path: A file to save it in, whose ending gives the format.
        axes: Four `Axes`, or two for a result without exponents, to draw on in place of a new figure.
    """
    if not isinstance(data, CriticalPoint):
        raise TypeError(f"data must be what jaxmc.critical_point returns, not {type(data).__name__}")
    if not np.isfinite([each.mean for each in data._estimates.values()]).all():
        canvas, survey = Canvas.of(2, axes, path, scale=1.15), data._survey
        canvas.title("\n".join(map(typed, textwrap.wrap(data.reason, 110))), reliable=False)
        _search(canvas.panels[0], survey)
        (_energies if any(size.barrier.height for size in survey.sizes) else _growth)(canvas.panels[1], survey)
        return canvas.finished()
    canvas, sizes = Canvas.of(4, axes, path, scale=1.15), data._scaling.sizes
    shown = {"beta_c": data.beta, "nu": data.nu, "gamma/nu": data.gamma_over_nu, "beta/nu": data.beta_over_nu}
    canvas.title(", ".join(measured(*pair) for pair in shown.items()), data.reliable)
    _crossing(canvas.panels[0], data)
    points = [
        _measured(size, np.linspace(size.curve.low, size.curve.high, MARKS + 8 * (size is sizes[-1]))) for size in sizes
    ]
    draw_collapses(canvas.panels[1:], points, "binder", data._estimates)
    return canvas.finished()
