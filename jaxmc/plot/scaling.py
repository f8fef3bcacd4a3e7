"""The fits of z and of the crossing, over the points that they were made from."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from jaxmc.plot.files import Picture, checked_path, save
from jaxmc.plot.scans import PANEL, TYPED, colour_of
from jaxmc.printing import printable
from jaxmc.results.crossing import Crossing
from jaxmc.results.exponent import DynamicExponent
from jaxmc.stats import Estimate
from jaxmc.stats.averaging import Average, Trial

POINTS: dict[str, Any] = {"marker": "o", "markersize": 4, "linestyle": "", "capsize": 2, "elinewidth": 1}
FIT: dict[str, Any] = {"color": "0.2", "linewidth": 1, "zorder": 1}
BAND: dict[str, Any] = {"color": "C3", "alpha": 0.25, "linewidth": 0}


def _panels(title: str) -> tuple[Figure, Axes, Axes]:
    figure = Picture((2.3 * PANEL[0], 1.25 * PANEL[1]), dpi=110, layout="constrained")
    figure.suptitle(title, fontsize="medium", **TYPED)
    return figure, figure.add_subplot(1, 2, 1), figure.add_subplot(1, 2, 2)


def _finished(figure: Figure, path: Any) -> Figure:
    for axes in figure.axes:
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small", frameon=False)
    if path is not None:
        save(figure, checked_path(path))
    return figure


def _heaviest(found: Average | None) -> Trial | None:
    return max(found.trials, key=lambda trial: trial.weight) if found else None


def _ends(estimate: Estimate) -> tuple[float, float]:
    return estimate.mean - estimate.error, estimate.mean + estimate.error


def _plain_ticks(axes: Axes) -> None:
    """On a logarithmic axis that may span less than a decade."""
    for axis, (low, high) in (axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim()):
        if high < 300 * low:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 8 * low else "all"))
            axis.set_major_formatter(ScalarFormatter())
            axis.set_minor_formatter(NullFormatter())


def exponent(data: DynamicExponent, *, path: Any = None) -> Figure:
    """The measured points with the fit of most weight, and the effective exponent on its way to z.

    Args:
        data: From `dynamic_exponent`.
        path: A file to save it in, whose ending gives the format.
    """
    if not isinstance(data, DynamicExponent):
        raise TypeError(f"data must be a DynamicExponent, not {type(data).__name__}")
    if not len(data.sizes):
        raise ValueError("there is nothing to draw: no point has been measured yet")
    figure, left, right = _panels(f"z = {data.z}, from {printable(data.fitted)}")
    x, values, variable = data._scaling.points.x, data._values, "t" if data._relaxing else "L"
    for number, curve in enumerate(data._scaling.effective):
        own, style = curve.points, POINTS | {"color": colour_of(number, len(data._scaling.effective))}
        label = f"L = {curve.length}" if curve.length else ""
        left.errorbar(x[own], values.mean[own], values.error[own], label=label, **style)
        right.errorbar(1 / curve.x, curve.z, curve.error, **style)
    if best := _heaviest(data._average):
        label = f"fit with {best.terms} correction{'s' * (best.terms != 1)}, from {variable} = {best.smallest:,.0f}"
        dense, far = np.geomspace(best.smallest, x[-1], 100), np.geomspace(best.smallest, 1e3 * x[-1], 300)
        left.plot(dense, best.curve(dense), label=label, **FIT)
        slopes = np.gradient(np.log(best.curve(far)), np.log(far), edge_order=2)
        right.plot(1 / far, -data.beta_over_nu / slopes if data.beta_over_nu else slopes, label="that fit", **FIT)
        right.axhspan(*_ends(data.z), label="z", **BAND)
    left.set(xscale="log", yscale="log", xlabel=variable, ylabel=data._name)
    _plain_ticks(left)
    right.set(xlabel=f"1/{variable}", ylabel="effective z, between neighbouring points", xlim=(0, None))
    return _finished(figure, path)


def crossing(data: Crossing, *, path: Any = None) -> Figure:
    """The curves where they cross, with the fit of most weight, and all of them against the scaling variable.

    Args:
        data: From `jaxmc.crossing`.
        path: A file to save it in, whose ending gives the format.
    """
    if not isinstance(data, Crossing):
        raise TypeError(f"data must be what jaxmc.crossing returns, not {type(data).__name__}")
    figure, left, right = _panels(f"beta_c = {data.beta}, nu = {data.nu}")
    (size, x, y, covariance), best = data._curves, _heaviest(data._average)
    errors, lengths = np.sqrt(np.diag(covariance)), np.unique(size)
    for number, length in enumerate(lengths):
        own, colour = size == length, colour_of(number, len(lengths))
        near = own & data._window
        left.errorbar(x[near], y[near], errors[near], label=f"L = {length:g}", color=colour, **POINTS)
        if best:
            scaled = (x[own] - data.beta.mean) * length ** (1 / data.nu.mean)
            right.errorbar(scaled, y[own], errors[own], color=colour, **POINTS)
        if best and length >= best.smallest:
            dense = np.linspace(x[near].min(), x[near].max(), 100)
            left.plot(dense, best.curve(length, dense), **FIT | {"color": colour})
    if best:
        left.axvspan(*_ends(data.beta), **BAND)
        left.axvline(data.beta.mean, color=BAND["color"], linewidth=0.8, label="beta_c")
    for axes, label in (left, "beta"), (right, "(beta - beta_c) L^(1/nu)"):
        axes.set_xlabel(label)
        axes.set_ylabel(printable(data.observable)[:40], **TYPED)
        axes.locator_params(axis="x", nbins=5)
    return _finished(figure, path)
