"""The result file as a netCDF-4 container: variables for anybody, and one tree of values for jaxmc."""

import platform
import traceback
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from jaxmc.io import trees

FORMAT = 1
MARK = "jaxmc_format"
GROUP = "jaxmc"
SIGNATURE = b"\x89HDF\r\n\x1a\n"
BUFFER = 2**23  # bytes that are written at once
CHUNK = 2**20  # bytes under one checksum

Index = tuple[int | slice, ...]


@dataclass(frozen=True)
class Variable:
    """It is given in parts, so that a large one need not be in memory at once. The rest is NaN, or 0."""

    dimensions: Mapping[str, int]
    dtype: Any  # str for text
    parts: Iterable[tuple[Index, Any]]
    attributes: Mapping[str, str] = field(default_factory=dict)
    large: bool = False  # whether to keep it in checksummed chunks, of which only the written ones take room

    @property
    def fill(self) -> Any:
        return "" if self.dtype is str else np.nan if np.dtype(self.dtype).kind == "f" else 0

    def values(self) -> NDArray[Any]:
        array = np.full(tuple(self.dimensions.values()), self.fill, object if self.dtype is str else self.dtype)
        for index, part in self.parts:
            array[index] = part
        return array


def versions() -> dict[str, str]:
    found = {f"{name}_version": version(name) for name in ("jaxmc", "jax", "numpy")}
    return found | {"python_version": platform.python_version()}


def _chunks(variable: Variable) -> tuple[int, ...]:
    """One point, and as much of the later dimensions as fits, in even shares."""
    room, chunks = CHUNK // np.dtype(variable.dtype).itemsize, []
    for size in reversed(list(variable.dimensions.values())[1:]):
        chunks.append(-(-size // -(-size // max(room, 1))))
        room //= chunks[-1]
    return 1, *reversed(chunks)


def _add(file: Any, name: str, variable: Variable) -> None:
    import h5py

    dimensions, attributes = tuple(variable.dimensions), dict(variable.attributes)
    for dimension, size in variable.dimensions.items():
        if dimension not in file.dimensions:
            file.dimensions[dimension] = size
    if variable.large:
        fill = {"fillvalue": variable.fill} if variable.fill else {}
        made = file.create_variable(name, dimensions, variable.dtype, chunks=_chunks(variable), fletcher32=True, **fill)
    elif variable.dtype is bool:  # netCDF has none, and this is how xarray marks them
        made = file.create_variable(name, dimensions, data=variable.values().astype(np.int8))
        attributes["dtype"] = "bool"
    else:
        dtype = h5py.string_dtype() if variable.dtype is str else variable.dtype
        made = file.create_variable(name, dimensions, dtype, data=variable.values())
    made.attrs.update(attributes)


def _buffered(parts: Iterable[NDArray[np.uint8]]) -> Iterator[NDArray[np.uint8]]:
    waiting, size = [], 0
    for part in parts:
        waiting.append(part)
        size += len(part)
        if size >= BUFFER:
            yield np.concatenate(waiting)
            waiting, size = [], 0
    if size:
        yield np.concatenate(waiting)


def _add_bytes(group: Any, name: str, size: int, parts: Iterable[NDArray[np.uint8]]) -> None:
    group.dimensions[f"{name}_byte"] = size + 1  # a dimension of 0 would be unlimited
    made, done, checksum = group.create_variable(name, (f"{name}_byte",), np.uint8), 0, 0
    for part in _buffered(parts):
        made[done : done + len(part)] = part
        done, checksum = done + len(part), zlib.crc32(part.data, checksum)
    made[size] = 0
    made.attrs["crc32"] = np.uint32(checksum)


def _opened(file: BinaryIO, mode: str) -> Any:
    import h5py

    try:
        return h5py.File(file, mode)
    except Exception as error:
        traceback.clear_frames(error.__traceback__)  # they hold a handle, on which HDF5 crashes if it outlives Python
        raise


def write(target: BinaryIO, variables: Mapping[str, Variable], attributes: Mapping[str, Any], tree: Any) -> None:
    import h5netcdf

    encoded = trees.encode(tree)
    with h5netcdf.File(target, "w") as file:
        file.attrs.update({MARK: np.int32(FORMAT), **attributes, **versions()})
        for name, variable in variables.items():
            _add(file, name, variable)
        group = file.create_group(GROUP)
        _add_bytes(group, "index", len(encoded.text), [np.frombuffer(encoded.text, np.uint8)])
        _add_bytes(group, "arrays", encoded.size, encoded.content())
    with _opened(target, "r+") as file:  # h5netcdf takes milliseconds for each part
        for name, variable in variables.items():
            if variable.large:
                dataset = file[name]
                for index, part in variable.parts:
                    dataset[index] = part


def _bytes(variable: Any) -> NDArray[np.uint8]:
    content: NDArray[np.uint8] = variable[:-1]
    if zlib.crc32(content.data) != variable.attrs["crc32"]:
        raise OSError("a checksum does not match")
    return content


class Refusal(ValueError):
    """A file that is not a whole result of a format that this version knows."""


def _check_format(file: Any, name: str) -> None:
    if MARK not in file.attrs:
        raise Refusal(f"{name} is not a jaxmc result: it is a netCDF or HDF5 file of another program")
    if (found := int(np.ravel(file.attrs[MARK])[0])) > FORMAT:
        raise Refusal(
            f"{name} is from a newer jaxmc: it has format {found}, and this version reads up to {FORMAT}. Upgrade jaxmc"
        )
    if GROUP not in file:
        raise Refusal(f"{name} is a copy of a jaxmc result without its group {GROUP!r}: only xarray can read it")


@contextmanager
def reading(source: BinaryIO, name: str) -> Iterator[tuple[Any, Mapping[str, Any]]]:
    """The tree, and the variables. Whatever goes wrong in using them is put down to the file."""
    head = source.read(len(SIGNATURE))
    if not SIGNATURE.startswith(head):
        kind = "a netCDF-3 file of another program" if head.startswith(b"CDF") else "not a netCDF-4 file"
        raise Refusal(f"{name} is not a jaxmc result: it is {kind}")
    size = source.seek(0, 2)
    try:
        with _opened(source, "r") as file:
            _check_format(file, name)
            yield trees.decode(_bytes(file[GROUP]["index"]).tobytes(), _bytes(file[GROUP]["arrays"])), file
    except Refusal:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        if "truncated" in str(error) or size < 128:
            raise Refusal(f"{name} is truncated: it ends after {size:,} bytes. Copy it again, whole") from error
        raise Refusal(f"{name} is damaged: {error}") from error
