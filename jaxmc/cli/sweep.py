"""`jaxmc sweep`."""

import inspect
import json as json_text
import os
from typing import Annotated, Any

import typer

import jaxmc
from jaxmc.cli import output
from jaxmc.cli.choices import ANY_MODEL, MODELS, check_points, model_from, product, updates_from
from jaxmc.cli.options import (
    CLUSTER,
    MODEL,
    OWN_FIELDS,
    RUNNING,
    UPDATE,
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
from jaxmc.cli.study import read_study
from jaxmc.cli.values import keywords_of
from jaxmc.printing import printable

TEMPERING: Table = {"tempering": ("", "Exchange replicas between the temperatures of each lattice.")}
STUDY_KEYS = [*MODEL, *UPDATE, *TEMPERING, *RUNNING]


def _duration(seconds: float) -> str:
    unit, size = next(each for each in (("days", 86400), ("h", 3600), ("min", 60), ("s", 0)) if seconds >= 2 * each[1])
    return f"{float(f'{seconds / (size or 1):.2g}'):,g} {unit}"


def _listing(points: list[Any]) -> list[str]:
    """Return the lines that list the points: the first in full, and then what differs between them."""
    from jaxmc.parameters import parameters_of
    from jaxmc.results.sweep import short, varying

    rows = [parameters_of(p.model) | {"update": type(p.update).__name__} | parameters_of(p.update) for p in points]
    names = varying(rows)
    lines = (", ".join(f"{name} {short(row[name])}" for name in names if row.get(name) is not None) for row in rows)
    return [f"first: {points[0].model!r}, {points[0].update!r}", *(f"{i:>5}  {line}" for i, line in enumerate(lines))]


def _dry_run(models: list[Any], updates: list[Any], keywords: dict[str, Any], json: bool) -> str:
    """Return the text of `--dry-run`: the points, and a forecast of the memory and the time."""
    from jaxmc.engine.device.capacity import size_text
    from jaxmc.engine.methods.equilibrium.forecast import forecast
    from jaxmc.engine.options import options_of
    from jaxmc.parameters import parameters_of
    from jaxmc.studies.sweep import study_of

    given = inspect.signature(jaxmc.sweep).bind(models, updates, **keywords)
    given.apply_defaults()
    options = options_of(**given.arguments)
    study = study_of(models, updates, given.arguments["tempering"], options)
    needs, points = forecast(study.ladders, options), [study.ladders[i][rung] for i, rung in study.places]
    if json:
        listed = [{"parameters": parameters_of(each.model) | parameters_of(each.update)} for each in points]
        return json_text.dumps({"points": listed, **vars(needs)}, allow_nan=False, indent=2, default=repr)
    time = f"about {_duration(needs.seconds)} for {needs.steps:,} steps, compiling included"
    time += ", if the warm-ups are short" * (options.warmup is None)
    time += ". The target error decides the steps" * bool(options.target_error)
    time += f". The time limit is {_duration(float(keywords['time_limit']))}" if options.deadline else ""
    count = (
        f"{len(points):,}, in {needs.shapes:,} shape{'s' * (needs.shapes != 1)}, with {options.chains:,} chains each"
    )
    count += f"; {printable(str(options.out))} holds {needs.done:,} complete" * bool(needs.done)
    memory = f"about {size_text(needs.bytes)}, beside what Python and JAX take"
    return "\n".join([*_listing(points), "", f"points: {count}", f"memory: {memory}", f"time:   {time}"])


def _with_study(path: str, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return a study's model, and the options with its own filled in. The files that it names lie beside it."""
    study, folder = read_study(path, STUDY_KEYS), os.path.dirname(path)
    model = study.pop("model")
    if isinstance(graph := study.get("graph"), str):
        study["graph"] = os.path.join(folder, os.path.expanduser(graph))
    own = {name: value for name, value in study.items() if name not in STUDY_KEYS}
    filled = {name: value for name, value in study.items() if name not in own and options[name] is None}
    own |= among({"lattice": MODEL["lattice"]}, {OWN_FIELDS: options[OWN_FIELDS]})
    if is_own(model):
        model = os.path.join(folder, os.path.expanduser(model))
    return model, options | filled | {OWN_FIELDS: own}


@taking(MODEL, UPDATE, TEMPERING, RUNNING, CLUSTER)
def sweep(
    model: Annotated[str, typer.Argument(metavar="MODEL|FILE", help=f"{ANY_MODEL}; or a TOML study.")],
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
        if model not in MODELS and not is_own(model) and ("." in model or "/" in model):
            model, options = _with_study(model, options)
        check_points(among(MODEL, options), among(UPDATE, options))
    with running(options, strict) as leading:
        output.check_files(plot=plot, csv=csv, json=json, kept=[options["out"]])
        models = [model_from(model, each) for each in product(among(MODEL, options))]
        updates = updates_from(among(UPDATE, options), models[-1])
        keywords = keywords_of(among({**TEMPERING, **RUNNING}, options))
        if dry_run:
            text = _dry_run(models, updates, keywords, json)
            if leading:
                output.print_out(text + "\n")
            return
        scan = jaxmc.sweep(models, updates, **keywords)
    if leading:
        output.report(scan, json=json, plot=plot, csv=csv, series=scan[0]._series)
    output.leave(scan, strict)
