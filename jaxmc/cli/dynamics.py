"""The commands that measure dynamics: `jaxmc z`, `relaxation` and `efficiency`."""

import time
from typing import Annotated, Any

import typer

import jaxmc
from jaxmc.cli import output
from jaxmc.cli.choices import MODELS, model_from, update_from, updates_from
from jaxmc.cli.options import CLUSTER, MODEL, RUNNING, UPDATE, Csv, Json, Strict, Table, Text, among, option, taking
from jaxmc.cli.process import running
from jaxmc.cli.values import keywords_of, scan_of, values_of

AnyModel = Annotated[str, typer.Argument(metavar="MODEL", help=f"One of {', '.join(MODELS)}.")]
LATTICES = ("ising", "potts")
LIMIT = 60  # seconds, as in the library
TEMPLATE: Table = {name: MODEL[name] for name in ("lattice", "q", "coupling", "field")} | {
    "beta": ("X", "The inverse temperature. [default: critical]"),
    "temperature": MODEL["temperature"],
}
MOVES: Table = {name: UPDATE[name] for name in ("order", "hits", "lazy", "rule", "clusters")}
MOVES = {"update": ("NAME", "metropolis, heat-bath, swendsen-wang, wolff. [default: the model's]"), **MOVES}
EXPONENT: Table = {
    "size": ("A,B,C", "The lengths. [default: chosen to fit the time limit]"),
    "method": ("NAME", "equilibrium or relaxation. [default: equilibrium]"),
    "observable": ("NAME", "Fit its integrated time. [default: the exponential time of the slowest mode]"),
    "time_limit": ("SECONDS", f"For the whole command. [default: {LIMIT}]"),
    "chains": ("N", "At each size. [default: as few as run at full speed]"),
} | {name: RUNNING[name] for name in ("seed", "out", "checkpoint_every", "progress")}
RELAXING: Table = {"steps": ("N", "Times at which to measure. [default: 100]")} | {
    name: RUNNING[name] for name in ("chains", "thin", "start", "progress")
}
SEED: Table = {"seed": ("N", "[default: a fresh one, which is printed]")}
TIMING: Table = {
    "observable": ("NAME", "Whose samples count. [default: the first of the model's table]"),
    "time_limit": ("SECONDS", f"For all updates together. [default: {LIMIT}]"),
} | {name: RUNNING[name] for name in ("chains", "progress")}


@taking(TEMPLATE, MOVES, EXPONENT, CLUSTER)
def z(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="ising or potts.")],
    plot: Annotated[Text, option("plot", "FILE", "Draw the fit and the effective exponent (.png, .pdf, .svg).")] = None,
    csv: Csv = None,
    json: Json = False,
    strict: Strict = False,
    **options: Any,
) -> None:
    """Measure the dynamical exponent z.

    Its error covers the corrections to scaling. With --out, the same command again adds its time to the file's.

    \b
        jaxmc z ising --update metropolis --time-limit 60
        jaxmc z potts --q 3 --update swendsen-wang --out z.nc --plot z.png
    """
    began = time.monotonic()
    with running(options) as leading:
        from jaxmc.arguments import one_of, real_number

        output.check_files(plot=plot, csv=csv, json=json, kept=[options["out"]])
        critical = {"beta": "critical"} if options["temperature"] is None else {}
        template = {"size": 12} | critical | values_of(among(TEMPLATE, options))
        chosen, moves = model_from(one_of("the model", model, LATTICES), template), values_of(among(MOVES, options))
        update, measure = update_from(moves.pop("update", None), moves, chosen), jaxmc.dynamic_exponent
        sizes = None if options["size"] is None else scan_of("--size", options.pop("size"))
        keywords = keywords_of(among(EXPONENT, options))
        limit = real_number("--time-limit", keywords.pop("time_limit", LIMIT), positive=True)
        left = max(limit - (time.monotonic() - began), limit / 2)  # importing JAX has taken some seconds
        found = measure(chosen, update, sizes=sizes, time_limit=left, **keywords)
    if leading:
        output.report_study(found, json=json, csv=csv, plot=plot)
    output.leave(found, strict)


@taking(MODEL, UPDATE, RELAXING, SEED)
def relaxation(model: AnyModel, csv: Csv = None, json: Json = False, strict: Strict = False, **options: Any) -> None:
    """Give the mean over the chains against time, from the start. A lattice starts ordered.

    \b
        jaxmc relaxation fleas --chains 4096 --steps 200 --csv fleas.csv
    """
    with output.plain_errors():
        output.check_files(csv=csv, json=json)
        chosen, moves = model_from(model, values_of(among(MODEL, options))), values_of(among(UPDATE, options))
        update = update_from(moves.pop("update", None), moves, chosen)
        found = jaxmc.relaxation(chosen, update, **keywords_of(among({**RELAXING, **SEED}, options)))
    output.report_study(found, json=json, csv=csv)
    output.leave(found, strict)


@taking(MODEL, UPDATE, TIMING, SEED)
def efficiency(model: AnyModel, csv: Csv = None, json: Json = False, strict: Strict = False, **options: Any) -> None:
    """Compare the cost of updates at equal accuracy.

    It gives tau, the time for a sweep, and effective samples a second. The update and its options take lists.

    \b
        jaxmc efficiency ising --size 32 --beta critical --update metropolis,heat-bath,swendsen-wang,wolff
    """
    with output.plain_errors():
        output.check_files(csv=csv, json=json)
        chosen = model_from(model, values_of(among(MODEL, options)))
        updates = updates_from(among(UPDATE, options), chosen)
        found = jaxmc.efficiency(chosen, updates, **keywords_of(among({**TIMING, **SEED}, options)))
    output.report_study(found, json=json, csv=csv)
    output.leave(found, strict)
