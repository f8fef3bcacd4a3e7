"""Figures as files."""

import io
import warnings
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from jaxmc.io import target

FORMATS = ("png", "pdf", "svg", "eps", "jpg")


def checked_path(path: Any, argument: str = "path") -> Path:
    found = target.checked_path(argument, path)
    if found.suffix[1:].lower() not in FORMATS:
        raise ValueError(f"{argument} must end in one of .{', .'.join(FORMATS)}, and {str(found)!r} does not")
    if not found.parent.is_dir() or found.is_dir():
        raise ValueError(f"{argument}: {str(found)!r} is not a file in a folder that exists")
    return found


def rendered(figure: Figure, form: str) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name's letter that the font lacks shows as a box
        figure.savefig(content, format=form)
    return content.getvalue()


def save(figure: Figure, path: Path) -> None:
    """The figure is drawn first, so that a failure there leaves an older file whole."""
    content = rendered(figure, path.suffix[1:].lower())
    try:
        path.write_bytes(content)
    except OSError as error:
        raise ValueError(f"{path} cannot be written: {error.strerror}") from error


class Picture(Figure):
    """A figure that a notebook shows without pyplot, so that drawing one touches no global state."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png")
