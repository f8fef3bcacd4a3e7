"""`jaxmc replicas`."""

import os
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxmc
from jaxmc.cli import output
from jaxmc.cli.analyze import read_sources, stay_on_cpu, table_of
from jaxmc.cli.choices import MODELS, main_observable, model_from, one_update
from jaxmc.cli.options import CLUSTER, MODEL, RUNNING, UPDATE, Csv, Json, Strict, Table, Text, among, option, taking
from jaxmc.cli.process import running
from jaxmc.cli.values import keywords_of, option_name, scan_of, values_of

if TYPE_CHECKING:
    from jaxmc.analysis.replicas.call import Plan
    from jaxmc.analysis.replicas.result import ReplicaStudy

REPLICAS, STEPS = 1024, 4096
STUDY: Table = {
    "observable": ("NAME", "Of the model, such as binder, or a column. [default: the model's main one]"),
    "lengths": ("A,B,C", "The numbers of steps to study. [default: powers of two, and all steps]"),
    "truth": ("X", "The exact value. [default: that of all replicas together]"),
    "bins": ("N", "For the method with a fixed number of bins. [default: 16]"),
    "seed": ("N", "Of the run and the bootstrap. [default: a fresh one for a model, and 0 for files]"),
    "progress": RUNNING["progress"],
}
SIMULATING: Table = {
    "chains": ("N", f"The replicas. [default: {REPLICAS}]"),
    "steps": ("N", f"Measurements on each replica; with a time limit, the most. [default: {STEPS}]"),
} | {name: RUNNING[name] for name in ("warmup", "thin", "start", "time_limit", "out", "checkpoint_every")}
READING: Table = {
    "discard": ("N|auto", "Files: rows to drop from each replica's start. [default: 0]"),
    "table": ("N|NAME", "Files: which of a file's tables. [default: the longest]"),
    "by": ("A,B", "Files: columns that tell series apart, such as T."),
}


def _is_model(inputs: list[str], options: dict[str, Any]) -> bool:
    """Tell a model from files. What is neither counts as a model if it has a model's options, or no file's ending."""
    first = inputs[0]
    if first in MODELS and len(inputs) > 1:
        raise ValueError(f"give one model or some files, not both. A file called {first} is ./{first}")
    if len(inputs) > 1 or first == "-" or (os.path.exists(first) and first not in MODELS):
        return False
    return bool(among({**MODEL, **UPDATE}, options)) or ":" in first or not {".", os.sep} & set(first)


def _refuse(table: Table, options: dict[str, Any], source: str) -> None:
    for name in among(table, options):
        raise ValueError(f"{option_name(name)} does not apply to {source}")


def _plan(options: dict[str, Any]) -> "Plan":
    from jaxmc.analysis.replicas.call import Plan

    given = among(STUDY, options | {"observable": None, "lengths": None})
    lengths = None if options["lengths"] is None else scan_of("--lengths", options["lengths"])
    return Plan.of(lengths, **values_of(given))


def _of_model(name: str, options: dict[str, Any]) -> "ReplicaStudy":
    from jaxmc.analysis.replicas.observables import DIFFERENT_SAMPLES, Observable, study_observable
    from jaxmc.arguments import whole_number

    model = model_from(name, values_of(among(MODEL, options)))
    _refuse(READING, options, "a model")
    if model._samples():
        raise ValueError(DIFFERENT_SAMPLES)
    update = one_update(among(UPDATE, options), model)
    keywords = {"chains": REPLICAS, "steps": STEPS} | keywords_of(among({**SIMULATING, **STUDY}, options))
    sizes = (whole_number(key, keywords[key], 1) for key in ("chains", "steps"))
    _plan(options).lengths_for(*sizes)  # so that bad settings are refused before the run
    observable = Observable.of_model(model, options["observable"] or main_observable(name, model))
    run: dict[str, Any] = {key: value for key, value in keywords.items() if key in RUNNING}
    result = jaxmc.simulate(model, update, record=observable.inputs, **run)
    with output.plain_errors("interrupted after the run, before the study was done"):
        return study_observable(result, observable, _plan(options | {"seed": result.seed}))


def _of_files(files: list[str], options: dict[str, Any]) -> "ReplicaStudy":
    _refuse({**MODEL, **UPDATE, **SIMULATING}, options, "files, only to a model")
    sources = read_sources(files)
    from jaxmc.analysis.replicas.observables import Observable, study_observable

    plan, discard = _plan(options), values_of(among({"discard": READING["discard"]}, options))
    by = None if options["by"] is None else [options["by"]]
    result = jaxmc.analyze(sources, columns=options["observable"], table=table_of(options["table"]), by=by, **discard)
    return study_observable(result, Observable.of_table(result), plan)


@taking(STUDY, MODEL, UPDATE, SIMULATING, READING)
def replicas(
    inputs: Annotated[
        list[str],
        typer.Argument(metavar="MODEL|FILE...", help=f"One of {', '.join(MODELS)}; or files, as for jaxmc analyze."),
    ],
    plot: Annotated[Text, option("plot", "FILE", "Draw the ratio and the coverage (.png, .pdf, .svg).")] = None,
    csv: Csv = None,
    json: Json = False,
    strict: Strict = False,
    **options: Any,
) -> None:
    """Show how wrong each method's error is, given one chain.

    Every chain is a replica, and their spread is the true error. They come from a model, or from files.

    \b
        jaxmc replicas ising --size 16 --beta critical --plot replicas.png
        jaxmc replicas ising --size 16 --beta critical --observable binder
        jaxmc replicas run*.csv --observable energy --discard 1000
    """
    with output.plain_errors():
        simulating = _is_model(inputs, options)
    if simulating:
        with running(dict.fromkeys(CLUSTER) | options, strict):
            output.check_files(plot=plot, csv=csv, json=json, kept=[options["out"]])
            study = _of_model(inputs[0], options)
    else:
        stay_on_cpu()
        with output.plain_errors():
            output.check_files(plot=plot, csv=csv, json=json, kept=inputs)
            study = _of_files(inputs, options)
    output.report_study(study, json=json, csv=csv, plot=plot)
    output.leave(study, strict)
