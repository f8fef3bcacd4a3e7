"""The four views of one series, each on its own axes."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxmc.stats import Estimate
from jaxmc.stats.accumulator import Floats
from jaxmc.stats.autocorrelation import autocorrelation_of
from jaxmc.stats.binning import binning_of
from jaxmc.stats.chains import Chains
from jaxmc.stats.estimate import with_error
from jaxmc.stats.folding import summary_of
from jaxmc.stats.histogram import histogram_of
from jaxmc.stats.summary import Column
from jaxmc.stats.tau import MIN_BINS
from jaxmc.stats.verdict import CONSTANT, FEW_COUNTS
from jaxmc.stats.weights import linearised

TRACES = 4  # chains that are drawn
POINTS = 1500  # on a curve; a longer one keeps the extremes of each stretch
DATA, RESULT, FAINT = "C0", "C3", "0.6"
CHAIN_COLOURS = ("C0", "C1", "C2", "C4")


class Subject(NamedTuple):
    label: str
    chains: Chains
    weights: Chains | None
    estimate: Estimate
    first: int = 0  # the number of its first step


def _legend(axes: Axes, **options: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small", framealpha=0.85, edgecolor="none", **options)


def _nothing(axes: Axes, subject: Subject) -> bool:
    """Say so on the axes, if the series has no correlations to show."""
    if empty := subject.estimate.reason == CONSTANT or subject.chains.lengths.max() < 2:
        text = "constant" if subject.estimate.reason == CONSTANT else "single steps"
        axes.text(0.5, 0.5, text, ha="center", va="center", color=FAINT, transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
    return bool(empty)


def _thinned(values: Floats) -> tuple[Any, Floats]:
    stretch = -(-2 * len(values) // POINTS)
    if stretch <= 2:
        return np.arange(len(values)), values
    padded = np.pad(values, (0, -len(values) % stretch), "edge").reshape(-1, stretch)
    within = np.sort(np.stack([padded.argmin(1), padded.argmax(1)], 1), 1)
    steps = (within + stretch * np.arange(len(padded))[:, None]).ravel()
    return steps, values[steps]


def trace(axes: Axes, subject: Subject) -> None:
    chains, count = subject.chains, len(subject.chains.lengths)
    for colour, chain in zip(CHAIN_COLOURS, itertools.islice(chains.each(), TRACES), strict=False):
        steps, values = _thinned(chain[0])
        marker = "." if len(values) < 50 else ""
        axes.plot(
            subject.first + steps, values, color=colour, linewidth=0.6, alpha=1 if count == 1 else 0.55, marker=marker
        )
    if count > TRACES:
        common = chains.first(chains.common_lengths()[0])[0]
        steps, values = _thinned(common.values[0].mean(0))
        axes.plot(
            subject.first + steps, values, color="black", linewidth=1, label=f"mean of {len(common.lengths):,} chains"
        )
    axes.axhline(subject.estimate.mean, color=RESULT, linewidth=1, linestyle="--")
    axes.set(xlabel="step" + f" (chains 0 to {TRACES - 1} in colour)" * (count > TRACES), ylabel="value")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.margins(x=0.01)
    _legend(axes, loc="lower right")


def autocorrelation(axes: Axes, subject: Subject) -> None:
    axes.set(xlabel="lag", ylabel="autocorrelation")
    if _nothing(axes, subject):
        return
    found = autocorrelation_of(linearised(subject.chains, subject.weights))
    end = max(2 * found.window, 10) + 1 if found.window else len(found.lag)
    lag, rho = _thinned(found.rho[:end])
    axes.axhline(0, color=FAINT, linewidth=0.8)
    axes.fill_between(lag, rho - found.rho_error[lag], rho + found.rho_error[lag], color=DATA, alpha=0.3, linewidth=0)
    axes.plot(lag, rho, color=DATA, linewidth=1, marker="." if len(lag) < 50 else "")
    if found.window:
        label = f"window; τ = {with_error(found.tau_int, found.tau_int_error)}"
        axes.axvline(found.window, color=RESULT, linewidth=1, linestyle="--", label=label)
    else:
        axes.plot([], [], " ", label="no window outlasts it")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    _legend(axes, loc="upper right")


def binning(axes: Axes, subject: Subject) -> None:
    axes.set(xlabel="steps in a bin", ylabel="error of the mean")
    if _nothing(axes, subject):
        return
    found = binning_of(Column(summary_of(linearised(subject.chains, subject.weights)), slice(None), ()))
    low, high = found.bounds()
    for shown, colour in (found.count >= MIN_BINS, DATA), ((found.count < MIN_BINS) & (found.count >= 4), FAINT):
        reach = np.abs([found.error - low, high - found.error])[:, shown]
        axes.errorbar(found.size[shown], found.error[shown], reach, color=colour, marker="o", markersize=3, linewidth=1)
    if math.isfinite(subject.estimate.error):
        axes.axhline(subject.estimate.error, color=RESULT, linewidth=1, linestyle="--", label="quoted error")
    if found.plateau:
        axes.axvline(found.plateau, color=FAINT, linewidth=1, linestyle=":", label="plateau begins")
    axes.set_xscale("log", base=2)
    axes.set_ylim(bottom=0)
    _legend(axes, loc="lower right" if found.error[0] < 1.5 * subject.estimate.error else "upper right")


def histogram(axes: Axes, subject: Subject) -> None:
    found = histogram_of(subject.chains, "auto", subject.weights, subject.estimate.reason)
    density, middles = found.density, (found.edges[1:] + found.edges[:-1]) / 2
    axes.stairs(density.mean, found.edges, fill=True, color=DATA, alpha=0.35)
    sparse = density.reason == FEW_COUNTS
    for shown, colour in (~sparse, DATA), (sparse & (density.mean > 0), FAINT):
        axes.errorbar(
            middles[shown], density.mean[shown], density.error[shown], color=colour, linestyle="", linewidth=1
        )
    axes.axvline(subject.estimate.mean, color=RESULT, linewidth=1, linestyle="--")
    axes.set(xlabel="value", ylabel="density")
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(MaxNLocator(4))
