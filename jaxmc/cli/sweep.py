"""`jaxmc sweep`."""

import inspect
import json as json_text
from typing import Annotated, Any

import typer

import jaxmc
from jaxmc.cli import output
from jaxmc.cli.choices import MODELS, model_from, product, updates_from
from jaxmc.cli.options import CLUSTER, MODEL, RUNNING, UPDATE, Csv, Json, Strict, Table, Text, among, option, taking
from jaxmc.cli.process import running
from jaxmc.cli.study import read_study
from jaxmc.cli.values import keywords_of
from jaxmc.printing import printable

TEMPERING: Table = {"tempering": ("", "ising, potts: exchange replicas between the temperatures of each lattice.")}


def _duration(seconds: float) -> str:
    unit, size = next(each for each in (("days", 86400), ("h", 3600), ("min", 60), ("s", 0)) if seconds >= 2 * each[1])
    return f"{float(f'{seconds / (size or 1):.2g}'):,g} {unit}"


def _listing(points: list[Any]) -> list[str]:
    """The first point in full, and then what differs."""
    from jaxmc.parameters import parameters_of
    from jaxmc.results.sweep import short, varying

    rows = [parameters_of(p.model) | {"update": type(p.update).__name__} | parameters_of(p.update) for p in points]
    names = varying(rows)
    lines = (", ".join(f"{name} {short(row[name])}" for name in names if row.get(name) is not None) for row in rows)
    return [f"first: {points[0].model!r}, {points[0].update!r}", *(f"{i:>5}  {line}" for i, line in enumerate(lines))]


def _dry_run(models: list[Any], updates: list[Any], keywords: dict[str, Any], json: bool) -> str:
    from jaxmc.engine.forecast import forecast
    from jaxmc.engine.layout import size_text
    from jaxmc.engine.request import options_of
    from jaxmc.parameters import parameters_of
    from jaxmc.studies.sweeps import study_of

    given = inspect.signature(jaxmc.sweep).bind(models, updates, **keywords)
    given.apply_defaults()
    options = options_of(given.arguments)
    study = study_of(models, updates, given.arguments["tempering"], options)
    found, points = forecast(study.ladders, options), [study.ladders[i][rung] for i, rung in study.places]
    if json:
        listed = [{"parameters": parameters_of(each.model) | parameters_of(each.update)} for each in points]
        return json_text.dumps({"points": listed, **vars(found)}, allow_nan=False, indent=2)
    time = f"about {_duration(found.seconds)} for {found.steps:,} steps, compiling included"
    time += ", if the warm-ups are short" * (options.warmup is None)
    time += ". The target error decides the steps" * bool(options.target_error)
    time += f". The time limit is {_duration(float(keywords['time_limit']))}" if options.deadline else ""
    count = (
        f"{len(points):,}, in {found.shapes:,} shape{'s' * (found.shapes != 1)}, with {options.chains:,} chains each"
    )
    count += f"; {printable(str(options.out))} holds {found.done:,} complete" * bool(found.done)
    memory = f"about {size_text(found.bytes)}, beside what Python and JAX take"
    return "\n".join([*_listing(points), "", f"points: {count}", f"memory: {memory}", f"time:   {time}"])


@taking(MODEL, UPDATE, TEMPERING, RUNNING, CLUSTER)
def sweep(
    model: Annotated[str, typer.Argument(metavar="MODEL|FILE", help=f"One of {', '.join(MODELS)}; or a TOML study.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only give the points, the memory and the time.")] = False,
    plot: Annotated[Text, option("plot", "FILE", "Draw the curves (.png, .pdf, .svg).")] = None,
    csv: Csv = None,
    json: Json = False,
    strict: Strict = False,
    **options: Any,
) -> None:
    """Simulate many points, such as sizes and temperatures.

    Each option of the model and the update takes a list, as 16,32, or a range: 0.40:0.48:9 is nine values, both ends
    included. All combinations are run. A study file has the same names, and options override it.

    \b
        jaxmc sweep ising --size 16,32 --beta 0.40:0.48:9 --out scan.nc
        jaxmc sweep study.toml --dry-run
    """
    with output.plain_errors():
        if model not in MODELS and ("." in model or "/" in model):
            study = read_study(model, [*MODEL, *UPDATE, *TEMPERING, *RUNNING])
            model = study.pop("model")
            options |= {name: value for name, value in study.items() if options[name] is None}
    with running(options) as leading:
        output.check_files(plot=plot, csv=csv, json=json, kept=[options["out"]])
        models = [model_from(model, each) for each in product(among(MODEL, options))]
        updates, keywords = (
            updates_from(among(UPDATE, options), models[-1]),
            keywords_of(among({**TEMPERING, **RUNNING}, options)),
        )
        if dry_run:
            text = _dry_run(models, updates, keywords, json)
            print(text if leading else "", end="\n" * leading)
            return
        found = jaxmc.sweep(models, updates, **keywords)
    if leading:
        output.report(found, json=json, plot=plot, csv=csv, series=found[0]._series)
    output.leave(found, strict)
