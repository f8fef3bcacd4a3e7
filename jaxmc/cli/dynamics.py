"""The commands that measure dynamics: `jaxmc z`, `relaxation` and `efficiency`."""

import os
import time
from typing import Annotated, Any

import typer

import jaxmc
from jaxmc import names
from jaxmc.cli import output
from jaxmc.cli.choices import LATTICES, lattice_from, model_from, one_update, updates_from
from jaxmc.cli.options import (
    CLUSTER,
    MODEL,
    RUNNING,
    UPDATE,
    AnyModel,
    Csv,
    Json,
    Strict,
    Table,
    Text,
    among,
    option,
    taking,
)
from jaxmc.cli.own_models import is_own
from jaxmc.cli.process import running
from jaxmc.cli.values import keywords_of, option_name, scan_of, values_of

Z_MODEL = f"One of {', '.join(LATTICES)}; FILE.py:CLASS; or the file of a built-in model's critical point."
LIMIT = 60  # seconds, as in the library
TEMPLATE: Table = {name: MODEL[name] for name in MODEL if name not in ("size", "graph", "fleas", "mean", "sigma")} | {
    "beta": ("X", "The inverse temperature. [default: critical]"),
    "temperature": MODEL["temperature"],
}
MOVES: Table = {name: UPDATE[name] for name in ("half_width", "order", "hits", "lazy", "rule", "clusters")}
MOVES = {
    "update": ("NAME", f"{', '.join(names.commands(names.UPDATES, on_lattice=True))}. [default: the model's]"),
    **MOVES,
}
EXPONENT: Table = {
    "size": ("A,B,C", "The lengths. [default: chosen to fit the time limit]"),
    "method": ("NAME", "equilibrium or relaxation. [default: equilibrium]"),
    "observable": ("NAME", "Fit its integrated time. [default: the exponential time of the slowest mode]"),
    "time_limit": ("SECONDS", f"For the whole command. [default: {LIMIT}]"),
    "chains": ("N", "At each size. [default: as few as run at full speed]"),
} | {name: RUNNING[name] for name in ("seed", "out", "checkpoint_every", "progress")}
RELAXING: Table = {"steps": ("N", "Times at which to measure. [default: 100]")} | {
    name: RUNNING[name]
    for name in (
        "chains",
        "thin",
        "start",
        "correlations",
        "independence",
        "time_limit",
        "out",
        "checkpoint_every",
        "progress",
    )
}
SEED: Table = {"seed": ("N", "[default: a fresh one, which is printed]")}
TIMING: Table = {
    "observable": ("NAME", "Whose samples count. [default: the first of the model's table]"),
    "time_limit": ("SECONDS", f"For all updates together. [default: {LIMIT}]"),
} | {name: RUNNING[name] for name in ("chains", "progress")}


def timed_keywords(table: Table, options: dict[str, Any], began: float) -> dict[str, Any]:
    """Return the keywords of a study across sizes. Its time limit counts from `began`, before JAX was imported."""
    from jaxmc.arguments import real_number

    sizes = None if options["size"] is None else scan_of("--size", options["size"])
    keywords = keywords_of(among(table, options | {"size": None}))
    limit = real_number("--time-limit", keywords.get("time_limit", LIMIT), positive=True)
    return keywords | {"sizes": sizes, "time_limit": max(limit - (time.monotonic() - began), limit / 2)}


def _critical_point(path: str) -> Any:
    from jaxmc.studies.measured_point import HasCriticalPoint

    if not isinstance(held := jaxmc.load(path), HasCriticalPoint):
        raise ValueError(f"{path} holds no critical point: write one with `jaxmc critical --out`")
    return held


def _subject(model: str, critical: str | None, given: dict[str, Any]) -> tuple[Any, Any]:
    """Return what `dynamic_exponent` takes, which is a template or a measured critical point, and the template."""
    from jaxmc.studies.exponent.uncertain_point import WithCode, check_code

    if model not in LATTICES and not is_own(model) and (model.endswith(".nc") or os.path.isfile(model)):
        if given or critical is not None:
            raise ValueError(f"{option_name(next(iter(given), 'critical'))} does not apply: {model} gives the model")
        template = (point := _critical_point(model))._measured_point().model
        check_code(template)
        return point, template
    if critical is None:
        template = lattice_from(model, {"size": 12} | ({} if "temperature" in given else {"beta": "critical"}) | given)
        return template, template
    if given.keys() & {"beta", "temperature"}:
        raise ValueError("--critical gives the temperature, so leave out --beta and --temperature")
    beta = (point := _critical_point(critical))._measured_point().model.beta
    point = WithCode(point, lattice_from(model, {"size": 12, "beta": beta} | given))
    return point, point._measured_point().model


@taking(TEMPLATE, MOVES, EXPONENT, CLUSTER)
def z(
    model: Annotated[str, typer.Argument(metavar="MODEL", help=Z_MODEL)],
    critical: Annotated[
        Text, option("critical", "FILE", "The model's critical point, from `jaxmc critical --out`.")
    ] = None,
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
        jaxmc z spin_one.py:SpinOne --critical critical.nc
    """
    began = time.monotonic()
    with running(options, strict) as leading:
        output.check_files(plot=plot, csv=csv, json=json, kept=[options["out"], critical, model])
        subject, template = _subject(model, critical, values_of(among(TEMPLATE, options)))
        update = one_update(among(MOVES, options), template)
        exponent = jaxmc.dynamic_exponent(subject, update, **timed_keywords(EXPONENT, options, began))
    if leading:
        output.report_study(exponent, json=json, csv=csv, plot=plot)
    output.leave(exponent, strict)


@taking(MODEL, UPDATE, RELAXING, SEED)
def relaxation(
    model: AnyModel,
    plot: Annotated[Text, option("plot", "FILE", "Draw the curves (.png, .pdf, .svg).")] = None,
    csv: Csv = None,
    json: Json = False,
    strict: Strict = False,
    **options: Any,
) -> None:
    """Give the chains' means against time. A lattice starts ordered.

    \b
        jaxmc relaxation fleas --chains 4096 --steps 200 --csv fleas.csv
    """
    with running(dict.fromkeys(CLUSTER) | options, strict):
        output.check_files(plot=plot, csv=csv, json=json, kept=[options["out"]])
        built_model = model_from(model, values_of(among(MODEL, options)))
        update = one_update(among(UPDATE, options), built_model)
        curves = jaxmc.relaxation(built_model, update, **keywords_of(among({**RELAXING, **SEED}, options)))
    output.report_study(curves, json=json, csv=csv, plot=plot)
    output.leave(curves, strict)


@taking(MODEL, UPDATE, TIMING, SEED)
def efficiency(model: AnyModel, csv: Csv = None, json: Json = False, strict: Strict = False, **options: Any) -> None:
    """Compare the cost of updates at equal accuracy.

    It gives tau, the time for a sweep, and effective samples a second. The update and its options take lists.

    \b
        jaxmc efficiency ising --size 32 --beta critical --update metropolis,heat-bath,swendsen-wang,wolff
    """
    with output.plain_errors():
        output.check_files(csv=csv, json=json)
        built_model = model_from(model, values_of(among(MODEL, options)))
        updates = updates_from(among(UPDATE, options), built_model)
        costs = jaxmc.efficiency(built_model, updates, **keywords_of(among({**TIMING, **SEED}, options)))
    output.report_study(costs, json=json, csv=csv)
    output.leave(costs, strict)
