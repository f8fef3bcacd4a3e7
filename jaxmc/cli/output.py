"""Results and errors as text, and the exit codes that go with them."""

import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import jaxmc
from jaxmc.cli import cache, documents
from jaxmc.printing import printable

if TYPE_CHECKING:
    from jaxmc import Result, Sweep
    from jaxmc.results.report import Report

FAILED, BAD_INPUT, UNRELIABLE, INTERRUPTED = 1, 2, 3, 130
DOUBTED = "warning: this result is unreliable, in whole or in part; its reasons say why"


def say(message: object) -> None:
    text = "\n".join(map(printable, str(message).split("\n")))
    sys.stdout.flush()
    print(f"jaxmc: {text}", file=sys.stderr, flush=True)


def _warn(message: object, *_: Any) -> None:
    if not cache.mended(str(message)):
        say(message)


@contextmanager
def plain_errors(interrupted: str = "interrupted") -> Iterator[None]:
    """Bad input, failures of the disk or of a peer, and warnings become one line each on standard error."""
    with warnings.catch_warnings():
        warnings.showwarning = _warn  # type: ignore[assignment]
        try:
            yield
        except (ValueError, TypeError) as error:
            say(error)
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
    """Before the work, so that none is lost to a mistyped name. The result files that are `kept` must stay."""
    for name, path in (plot_option, plot), ("--csv", csv):
        if path is not None and any(
            isinstance(each, str) and Path(each).resolve() == Path(path).resolve() for each in kept
        ):
            raise ValueError(f"{name} would overwrite the result file {path}")
    if plot is not None:
        from jaxmc.plot.files import checked_path

        checked_path(plot, plot_option)
    if csv == "-" and json:
        raise ValueError("--csv - and --json cannot both have standard output")
    if csv not in (None, "-"):
        from jaxmc.io.target import check_writable

        check_writable("--csv", Path(str(csv)))


def _text(result: "Result", json: bool, compare: bool, series: Collection[str]) -> str:
    comparisons = {}
    if compare:
        from jaxmc.results.comparison import comparison_of, side_by_side

        comparisons = {label: comparison_of(chains, w, best, 0) for label, chains, w, best in result._scalars()}
    if json:
        return documents.of_result(result, comparisons, series)
    if not comparisons:
        return str(result)
    return (
        f"{result}\n\n{next(iter(comparisons.values())) if len(comparisons) == 1 else side_by_side(comparisons).text()}"
    )


def _give(found: "Result | Sweep | Report", text: Callable[[], str], csv: str | None) -> None:
    from jaxmc.results.frames import csv_of

    if hasattr(sys.stdout, "reconfigure"):  # a name may have letters that the terminal's encoding lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    print(csv_of(found.to_pandas()) if csv == "-" else text() + "\n", end="")
    with plain_errors():
        if csv not in (None, "-"):
            found.to_csv(csv)


def report_study(
    found: "Report", *, json: bool, csv: str | None, plot: str | None = None, warning: str = DOUBTED
) -> None:
    _give(found, lambda: documents.of_study(found) if json else str(found), csv)
    with plain_errors():
        if plot is not None:
            draw: Any = jaxmc.plot.exponent if isinstance(found, jaxmc.DynamicExponent) else jaxmc.plot.crossing
            draw(found, path=plot)
    if not found.reliable:
        say(warning)


def report(
    found: "Result | Sweep",
    *,
    json: bool,
    compare: bool = False,
    plot: str | None = None,
    csv: str | None = None,
    series: Collection[str] = (),
) -> None:
    """`series` are those that the JSON holds."""
    if isinstance(found, jaxmc.Sweep):
        _give(found, lambda: documents.of_sweep(found, series) if json else str(found), csv)
    else:
        _give(found, lambda: _text(found, json, compare, series), csv)
    points = found if isinstance(found, jaxmc.Sweep) else [found]
    for note in dict.fromkeys(note for result in points for note in result.notes) if json or csv == "-" else ():
        say(f"note: {note}")
    with plain_errors():
        if plot is not None:
            (jaxmc.plot.curves if isinstance(found, jaxmc.Sweep) else jaxmc.plot.sheet)(found, path=plot)
    if isinstance(found, jaxmc.Sweep) and not found.reliable:
        say(f"warning: {sum(not result.reliable for result in found):,} of {len(found):,} points are unreliable")
    elif not found.reliable:
        say("warning: this result is unreliable; each observable's reason says why")


def leave(found: "Result | Sweep | Report", strict: bool, running: bool = True) -> None:
    """`running` says whether it is this command that made the result."""
    if running and found.interrupted:
        raise typer.Exit(INTERRUPTED)
    if strict and not found.reliable:
        raise typer.Exit(UNRELIABLE)
