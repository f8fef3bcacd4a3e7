"""The commands that analyse a sweep's file across its points: `jaxmc crossing` and `reweight`."""

from typing import Annotated, Any

import jaxmc
from jaxmc.cli import output
from jaxmc.cli.files import File
from jaxmc.cli.options import Csv, Json, Strict, Text, option
from jaxmc.cli.values import given, scan_of


def _runs(file: str, *kinds: str) -> Any:
    """Load a result file for an analysis across its points, and refuse that of a study, bar the `kinds` named."""
    loaded = jaxmc.load(file)
    if not isinstance(loaded, jaxmc.Sweep | jaxmc.Result) and loaded._kind not in kinds:
        raise ValueError(f"{file} holds {loaded._holding}, and not the runs of a sweep")
    return loaded


def crossing(
    file: File,
    observable: Annotated[
        Text, option("observable", "NAME", "Or correlation_length; or either after overlap_. [default: binder]")
    ] = None,
    omega: Annotated[Text, option("omega", "X", "Of the corrections. [default: the model's, or else free]")] = None,
    plot: Annotated[Text, option("plot", "FILE", "Draw the crossing and the collapse (.png, .pdf, .svg).")] = None,
    csv: Csv = None,
    json: Json = False,
    strict: Strict = False,
) -> None:
    """Find the critical point and the exponents from a sweep.

    The sweep needs four sizes or more, each at a few temperatures around the crossing.

    \b
        jaxmc sweep ising --size 8,12,16,24 --beta 0.43:0.45:5 --time-limit 50 --out scan.nc
        jaxmc crossing scan.nc --plot crossing.png
    """
    with output.plain_errors():
        output.check_files(plot=plot, csv=csv, json=json, kept=[file])
        fit = jaxmc.crossing(_runs(file), observable or "binder", **given(omega=omega))
    output.report_study(fit, json=json, csv=csv, plot=plot)
    output.leave(fit, strict)


def reweight(
    file: File,
    beta: Annotated[Text, option("beta", "A:B:N", "A list or a range of inverse temperatures.")] = None,
    temperature: Annotated[Text, option("temperature", "A:B:N", "Instead of --beta.")] = None,
    peak: Annotated[Text, option("peak", "NAME", "Give the place and the height of its peak instead.")] = None,
    plot: Annotated[Text, option("plot", "FILE", "Draw the curves in their bands (.png, .pdf, .svg).")] = None,
    csv: Csv = None,
    json: Json = False,
    strict: Strict = False,
) -> None:
    """Give a sweep's observables at other temperatures.

    Its runs must have recorded the energy. Poor overlap is marked. It also takes a density of states.

    \b
        jaxmc sweep ising --size 16 --beta 0.40:0.48:5 --record energy,abs_magnetization --out scan.nc
        jaxmc reweight scan.nc --beta 0.38:0.50:25 --plot curves.png
        jaxmc reweight scan.nc --beta 0.38:0.50:25 --peak specific_heat
    """
    with output.plain_errors():
        output.check_files(plot=plot, csv=csv, json=json, kept=[file])
        asked = {"beta": beta, "temperature": temperature}
        curves = jaxmc.reweight(
            _runs(file, "density"), **{n: scan_of(f"--{n}", text) for n, text in asked.items() if text}
        )
        shown = curves if peak is None else curves.peak(peak)
    output.report_study(shown, json=json, csv=csv)
    if plot is not None:
        with output.plain_errors():
            jaxmc.plot.curves(curves, peak, x="temperature" if temperature else "beta", path=plot)
    output.leave(shown, strict)
