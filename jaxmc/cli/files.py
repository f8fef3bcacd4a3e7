"""The commands that read result files: `jaxmc show`, `merge` and `plot`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxmc
from jaxmc.cli import output
from jaxmc.cli.options import Csv, Json, Strict, Text, option
from jaxmc.cli.streams import say
from jaxmc.cli.values import names_of, value_of

File = Annotated[str, typer.Argument(metavar="FILE", help="A result file.")]
Point = Annotated[Text, option("point", "N", "Only this point of a sweep, from 0.")]


def _loaded(file: str, point: str | None) -> Any:
    """Load a result file, and return all that it holds, or only the point that `--point` names."""
    from jaxmc.arguments import whole_number

    loaded = jaxmc.load(file)
    if not isinstance(loaded, jaxmc.Result | jaxmc.Sweep) and point is not None:
        raise ValueError(f"--point does not apply to {file}, which holds {loaded._holding}")
    points = loaded if isinstance(loaded, jaxmc.Sweep) else [loaded]
    return loaded if point is None else points[whole_number("--point", value_of(point), 0, len(points) - 1)]


def show(file: File, point: Point = None, csv: Csv = None, json: Json = False, strict: Strict = False) -> None:
    """Print what a result file holds, even during its run.

    \b
        jaxmc show scan.nc --csv scan.csv
        jaxmc show scan.nc --point 3
    """
    with output.plain_errors():
        output.check_files(csv=csv, json=json, kept=[file])
        loaded = _loaded(file, point)
    if not isinstance(loaded, jaxmc.Result | jaxmc.Sweep):
        output.report_study(loaded, json=json, csv=csv)
    else:
        points = loaded if isinstance(loaded, jaxmc.Sweep) else [loaded]
        recorded = dict.fromkeys(name for result in points if result.model is not None for name in result._series)
        output.report(loaded, json=json, csv=csv, series=recorded)
    output.leave(loaded, strict, running=False)


def merge(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Result files from different seeds.")],
    out: Annotated[Text, option("out", "FILE", "A new result file for the pooled runs.")] = None,
    csv: Csv = None,
    json: Json = False,
    strict: Strict = False,
) -> None:
    """Pool runs with different seeds, point by point.

    \b
        jaxmc merge seed1.nc seed2.nc --out both.nc
    """
    with output.plain_errors():
        from jaxmc.storage.target import check_writable, checked_path

        output.check_files(csv=csv, json=json, kept=[*files, out])
        if out is not None:
            check_writable("--out", path := checked_path("--out", out))
            if path.exists() and path.stat().st_size:
                raise ValueError(f"--out: {out} exists, and is left as it is: name another file")
        pooled = jaxmc.merge(*files)
        if out is not None:
            pooled.save(out)
    output.report(pooled, json=json, csv=csv)
    output.leave(pooled, strict, running=False)


def plot(
    file: File,
    out: Annotated[Text, option("out", "FILE", "The picture (.png, .pdf, .svg). [default: FILE as .png]")] = None,
    observables: Annotated[Text, option("observables", "A,B", "What to draw. [default: the table's]")] = None,
    x: Annotated[Text, option("x", "NAME", "The parameter along the axis. [default: the scanned one]")] = None,
    snapshots: Annotated[bool, typer.Option("--snapshots", help="Draw final configurations instead.")] = False,
    point: Point = None,
) -> None:
    """Draw a result file, as curves or as snapshots.

    A sweep gives its observables against the scanned parameter, a single run the sheet of its recorded series, and a
    study the picture of its own --plot.

    \b
        jaxmc plot scan.nc --out scan.png
        jaxmc plot scan.nc --snapshots --out spins.png
    """
    with output.plain_errors():
        loaded, names = _loaded(file, point), names_of(observables)
        path = out or str(Path(file).with_name(f"{Path(file).stem}{'-snapshots' * snapshots}.png"))
        output.check_files(plot=path, kept=[file], plot_option="--out")
        if snapshots and (names or x):
            raise ValueError("--snapshots takes neither --observables nor --x")
        if not isinstance(loaded, jaxmc.Result | jaxmc.Sweep):
            if snapshots or names or x:
                raise ValueError(f"{file} holds {loaded._holding}, whose picture takes no option but --out")
            output.draw_study(loaded, path)
        elif snapshots:
            jaxmc.plot.snapshots(loaded, path=path)
        elif isinstance(loaded, jaxmc.Result) and loaded._series and not x:
            jaxmc.plot.sheet(loaded, names, path=path)
        else:
            jaxmc.plot.curves(loaded, names, x=x, path=path)
    say(f"wrote {path}")
