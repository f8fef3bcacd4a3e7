"""Results and errors as text, and the exit codes that go with them."""

import os
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import typer

import jaxmc
from jaxmc.cli import cache, documents
from jaxmc.cli.streams import say, write_out

if TYPE_CHECKING:
    from jaxmc import Result, Sweep
    from jaxmc.engine.driver import Outcome
    from jaxmc.results.report import Report

FAILED, BAD_INPUT, UNRELIABLE = 1, 2, 3
INTERRUPTED, PIPE_CLOSED = 130, 141  # 128 plus the number of SIGINT and of SIGPIPE, as a shell reports them
DOUBTED = "warning: this result is unreliable, in whole or in part; its reasons say why"
# By the class of a study's result: the function of `jaxmc.plot` that draws it.
PICTURES = {
    "Annealing": "curves",
    "CriticalPoint": "critical_point",
    "Crossing": "crossing",
    "DensityOfStates": "density_of_states",
    "DynamicExponent": "exponent",
    "Relaxation": "relaxation",
    "ReplicaStudy": "replicas",
}


def _warn(message: object, *_: Any) -> None:
    if not cache.mended(str(message)):
        say(message)


@contextmanager
def plain_errors(interrupted: str = "interrupted") -> Iterator[None]:
    """Turn bad input, failures of the disk or of a peer, and warnings into one line each on standard error."""
    with warnings.catch_warnings():
        warnings.showwarning = _warn  # type: ignore[assignment]
        try:
            yield
        except (ValueError, TypeError) as error:
            say(error)
            raise typer.Exit(BAD_INPUT) from None
        except OverflowError as error:
            say(f"a number is too large: {error}")
            raise typer.Exit(BAD_INPUT) from None
        except OSError as error:
            say(error if error.filename or not error.strerror else error.strerror)
            raise typer.Exit(FAILED) from None
        except KeyboardInterrupt:
            say(interrupted)
            raise typer.Exit(INTERRUPTED) from None


def check_files(
    *,
    plot: str | None = None,
    csv: str | None = None,
    json: bool = False,
    kept: Iterable[Any] = (),
    plot_option: str = "--plot",
) -> None:
    """Refuse paths that cannot be written, or that are among the `kept` result files, before any work is done."""
    from jaxmc.storage import target

    kept_files = {os.path.realpath(os.path.expanduser(each)) for each in kept if isinstance(each, str)}
    for name, path in (plot_option, plot), ("--csv", csv):
        if path is not None and os.path.realpath(target.checked_path(name, path)) in kept_files:
            raise ValueError(f"{name} would overwrite the result file {path}")
    if plot is not None:
        from jaxmc.plot.files import checked_path

        checked_path(plot, plot_option)
    if csv == "-" and json:
        raise ValueError("--csv - and --json cannot both have standard output")
    if csv not in (None, "-"):
        target.check_writable("--csv", target.checked_path("--csv", csv))


def _text(result: "Result", json: bool, compare: bool, series: Collection[str]) -> str:
    comparisons = {}
    if compare:
        from jaxmc.analysis.compare import comparison_of, side_by_side

        comparisons = {label: comparison_of(chains, w, best, 0) for label, chains, w, best in result._scalars()}
    if json:
        return documents.of_result(result, comparisons, series)
    if not comparisons:
        return str(result)
    return (
        f"{result}\n\n{next(iter(comparisons.values())) if len(comparisons) == 1 else side_by_side(comparisons).text()}"
    )


def print_out(text: str) -> None:
    """Write to standard output, and end the command if that fails. A closed pipe ends it without a message."""
    try:
        write_out(text)
    except BrokenPipeError:
        raise typer.Exit(PIPE_CLOSED) from None
    except OSError as error:
        say(f"standard output could not be written: {error.strerror}")
        raise typer.Exit(FAILED) from None


def _deliver(
    result: "Result | Sweep | Report",
    text: Callable[[], str],
    csv: str | None,
    draw: Callable[[], object] | None,
    messages: Sequence[str],
) -> None:
    """Write the files, then print, then give the messages. Each is tried even if an earlier one has failed."""
    from jaxmc.results.frames import csv_of

    steps: list[Callable[[], object] | None] = [
        None if csv in (None, "-") else partial(result.to_csv, csv),
        draw,
        lambda: print_out(csv_of(result.to_pandas()) if csv == "-" else text() + "\n"),
    ]
    failures = []
    for step in filter(None, steps):
        try:
            with plain_errors():
                step()
        except typer.Exit as failure:
            failures.append(failure)
    for message in messages:
        say(message)
    if failures:
        raise failures[0]


def draw_study(study: "Report", path: str) -> None:
    """Save the picture of a study's result."""
    getattr(jaxmc.plot, PICTURES[type(study).__name__])(study, path=path)


def report_study(
    study: "Report",
    *,
    json: bool,
    csv: str | None,
    plot: str | None = None,
    warning: str = DOUBTED,
    facts: Mapping[str, float] | None = None,
) -> None:
    """Write and print the result of a study, and give the `warning` if it is unreliable.

    The further `facts` follow the tables, or go into the JSON document.
    """

    def text() -> str:
        lines = (f"{name} {value:.12g}" for name, value in (facts or {}).items())
        return documents.of_study(study, facts or {}) if json else "\n".join([str(study), *lines])

    draw = None if plot is None else partial(draw_study, study, plot)
    _deliver(study, text, csv, draw, [warning] if warning and not study.reliable else [])


def report(
    result: "Result | Sweep",
    *,
    json: bool,
    compare: bool = False,
    plot: str | None = None,
    csv: str | None = None,
    series: Collection[str] = (),
) -> None:
    """Write and print a result or a sweep, and warn if it is unreliable. The JSON holds the named `series`."""

    def text() -> str:
        if isinstance(result, jaxmc.Sweep):
            return documents.of_sweep(result, series) if json else str(result)
        return _text(result, json, compare, series)

    def draw() -> None:
        (jaxmc.plot.curves if isinstance(result, jaxmc.Sweep) else jaxmc.plot.sheet)(result, path=plot)

    points = result if isinstance(result, jaxmc.Sweep) else [result]
    notes = dict.fromkeys(note for point in points for note in point.notes) if json or csv == "-" else ()
    messages = [f"note: {note}" for note in notes]  # a table shows its notes itself
    if isinstance(result, jaxmc.Sweep) and not result.reliable:
        doubted = sum(not point.reliable for point in result)
        messages.append(f"warning: {doubted:,} of {len(result):,} points are unreliable")
    elif not result.reliable:
        messages.append("warning: this result is unreliable; each observable's reason says why")
    _deliver(result, text, csv, None if plot is None else draw, messages)


def leave(result: "Result | Sweep | Report | Outcome", strict: bool, running: bool = True) -> None:
    """Exit with the code for an interrupted result, or for an unreliable one under `--strict`. Otherwise return.

    `running` is false if the command only read the result from a file, where an interruption is no failure.
    """
    if running and result.interrupted:
        raise typer.Exit(INTERRUPTED)
    if strict and not result.reliable:
        raise typer.Exit(UNRELIABLE)
