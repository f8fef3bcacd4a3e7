"""From a path, or standard input, to a table. The content tells the format, and the name is never asked."""

import bz2
import codecs
import gzip
import io
import json
import lzma
import math
import os
import re
import sys
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from jaxmc.io import memory
from jaxmc.io.table import Table
from jaxmc.io.text import read_text
from jaxmc.stats.chains import require_room

MAX_BYTES = 2_000_000_000  # of a file, after decompression
PIECE = 2**24
COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"\xfd7zXZ\x00": lzma}
COMPRESSED |= {b"BZh%d1AY" % level: bz2 for level in range(1, 10)}
MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
FOREIGN = {
    (b"\x89HDF", b"CDF\x01", b"CDF\x02"): (
        "is a netCDF or HDF5 file. If jaxmc wrote it, use load or jaxmc show; otherwise open it with xarray, and give "
        "analyze the Dataset"
    ),
    (b"PAR1", b"ARROW1"): "is a Parquet or Arrow file: open it with pandas, and give analyze the DataFrame",
    (b"\xd0\xcf\x11\xe0",): "is a spreadsheet: save it as CSV",
}


def _too_large(name: str) -> ValueError:
    return ValueError(f"{name} holds more than the limit of {MAX_BYTES / 1e9:g} GB: thin it, or split it into chains")


def _bounded(stream: IO[bytes], name: str, notes: list[str]) -> bytes:
    content = io.BytesIO()
    try:
        while piece := stream.read1(PIECE):  # type: ignore[attr-defined]
            if content.write(piece) and content.tell() > MAX_BYTES:
                raise _too_large(name)
    except EOFError:
        notes.append("the compressed data end early, as a running job leaves them; what is there was read")
    return content.getvalue()


def _content(path: str, name: str, notes: list[str]) -> bytes:
    if path == "-":
        data = _bounded(sys.stdin.buffer, name, notes)
    elif os.stat(path).st_size > MAX_BYTES:
        raise _too_large(name)
    elif os.path.isfile(path):
        data = Path(path).read_bytes()
    else:
        with open(path, "rb") as pipe:
            data = _bounded(pipe, name, notes)
    for magic, module in COMPRESSED.items():
        if data.startswith(magic):
            return _bounded(module.open(io.BytesIO(data)), name, notes)
    return data


def _array(stream: IO[bytes], name: str) -> Any:
    """Its header is checked first, so that a huge array is refused before any memory is taken."""
    form = np.lib.format
    read_header = form.read_array_header_1_0 if form.read_magic(stream)[0] == 1 else form.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    require_room(math.prod(shape) * max(1, dtype.itemsize // 8), name)
    if dtype.hasobject:
        raise ValueError(f"{name} holds pickled objects, which are never loaded: save each chain as a plain array")
    stream.seek(0)
    try:
        return form.read_array(stream, allow_pickle=False)
    except ValueError as error:
        raise ValueError(f"{name} is damaged or cut short: {error}") from None


def _archive(data: bytes, name: str) -> dict[str, Any]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if not members or not all(member.filename.endswith(".npy") for member in members):
            raise ValueError(f"{name} is a spreadsheet or an archive, and no .npz file: save the table as CSV")
        if sum(member.file_size for member in members) > MAX_BYTES:
            raise _too_large(name)
        return {m.filename.removesuffix(".npy"): _array(archive.open(m), f"{name}: {m.filename}") for m in members}


def as_utf8(data: bytes) -> bytes:
    """Text with plain line ends. A legacy code page is left to the header, since it cannot touch a number."""
    head = data[:4096]
    encoding = next((encoding for mark, encoding in MARKS if head.startswith(mark)), None)
    for zeros, others, unmarked in (head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be"):
        if not encoding and 2 * zeros.count(0) > len(zeros) > 20 * others.count(0):
            encoding = unmarked
    if encoding:
        data = data.decode(encoding, "replace").encode()
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _json(data: bytes, name: str) -> Table:
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} begins like JSON, but is not: {error}") from None
    return memory.from_run(document, name) if "observables" in document else memory.from_mapping(document, name)


def _table(data: bytes, name: str) -> Table:
    if data.startswith(np.lib.format.MAGIC_PREFIX):
        return memory.from_array(_array(io.BytesIO(data), name), name)
    if data.startswith(b"PK\x03\x04"):
        return memory.from_mapping(_archive(data, name), name)
    for magics, advice in FOREIGN.items():
        if data.startswith(magics):
            raise ValueError(f"{name} {advice}")
    data = as_utf8(data)
    if len(re.findall(rb"[\x00-\x06\x0e-\x19]", data[:4096])) > 8:
        raise ValueError(f"{name} is a binary file of an unknown kind: jaxmc reads text, gzip, .npy and .npz")
    return _json(data, name) if re.match(rb'\s*\{\s*"', data) else read_text(data, name)


def read_file(path: str | os.PathLike[str]) -> Table:
    """The path "-" is standard input."""
    path = os.fspath(path)
    name = "standard input" if path == "-" else path
    notes: list[str] = []
    try:
        table = _table(_content(path, name, notes), name)
    except (OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise ValueError(f"{name} cannot be read: {getattr(error, 'strerror', None) or error}") from error
    table.notes[:0], table.private = notes, True
    return table
