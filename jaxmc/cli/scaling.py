"""The commands that analyse a sweep's file across its points: `jaxmc crossing` and `reweight`."""

from typing import Annotated, Any

import jaxmc
from jaxmc.cli import output
from jaxmc.cli.files import File
from jaxmc.cli.options import Csv, Json, Strict, Text, option
from jaxmc.cli.values import given, scan_of


def _runs(file: str) -> Any:
    if isinstance(found := jaxmc.load(file), jaxmc.DynamicExponent):
        raise ValueError(f"{file} holds a measurement of z, and not the runs of a sweep")
    return found


def crossing(
    file: File,
    observable: Annotated[Text, option("observable", "NAME", "Or correlation_length. [default: binder]")] = None,
    omega: Annotated[Text, option("omega", "X", "Of the corrections. [default: the model's, or else free]")] = None,
    plot: Annotated[Text, option("plot", "FILE", "Draw the crossing and the collapse (.png, .pdf, .svg).")] = None,
    csv: Csv = None,
    json: Json = False,
    strict: Strict = False,
) -> None:
    """Find the critical point and nu from a sweep's Binder crossing.

    The sweep needs four sizes or more, each at a few temperatures around the crossing.

    \b
        jaxmc sweep ising --size 8,12,16,24 --beta 0.43:0.45:5 --time-limit 50 --out scan.nc
        jaxmc crossing scan.nc --plot crossing.png
    """
    with output.plain_errors():
        output.check_files(plot=plot, csv=csv, json=json, kept=[file])
        found = jaxmc.crossing(_runs(file), observable or "binder", **given(omega=omega))
    output.report_study(found, json=json, csv=csv, plot=plot)
    output.leave(found, strict)


def reweight(
    file: File,
    beta: Annotated[Text, option("beta", "A:B:N", "A list or a range of inverse temperatures.")] = None,
    temperature: Annotated[Text, option("temperature", "A:B:N", "Instead of --beta.")] = None,
    csv: Csv = None,
    json: Json = False,
    strict: Strict = False,
) -> None:
    """Give a sweep's observables at other temperatures.

    Its runs must have recorded the energy. Poor overlap is marked.

    \b
        jaxmc sweep ising --size 16 --beta 0.40:0.48:5 --record energy,abs_magnetization --out scan.nc
        jaxmc reweight scan.nc --beta 0.38:0.50:25
    """
    with output.plain_errors():
        output.check_files(csv=csv, json=json, kept=[file])
        asked = {"beta": beta, "temperature": temperature}
        found = jaxmc.reweight(_runs(file), **{n: scan_of(f"--{n}", text) for n, text in asked.items() if text})
    output.report_study(found, json=json, csv=csv)
    output.leave(found, strict)
