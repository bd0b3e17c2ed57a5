"""An HDF5 file that holds one JSON document and the arrays that it refers to.

Arrays of one number type lie end to end in one dataset, since an HDF5 object for each of a long chain's tiny
blocks would cost far more than its numbers. Every dataset carries a CRC-32.
"""

import math
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from erm_gpu.errors import ErmError
from erm_gpu.integers import from_json, to_json
from erm_gpu.runtime.atomic import as_path, reason
from erm_gpu.version import __version__

if TYPE_CHECKING:
    import h5py

VERSION = 2

Reference = list[Any]
"""The name of a number type, the first place in its dataset, and a shape."""

_FORMAT = b"erm-gpu run"
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_TYPES = ("int32", "int64", "uint64", "float32", "float64", "complex64", "complex128")
_PAGE = 1 << 16
"""How many numbers go to or from the disk at once."""

_MOST_COMPRESSION = 1100
_BUILT_IN_FILTERS = (1, 2, 3)
"""HDF5's numbers for deflate, shuffle and Fletcher-32."""
_HARD_LINK = 0
_SIGNS_OF_DAMAGE = (
    OSError,
    RuntimeError,
    LookupError,
    TypeError,
    ValueError,
    ArithmeticError,
    AttributeError,
)


class Writer:
    def __init__(self, file: "h5py.File"):
        self._file, self._arrays = file, file.create_group("arrays")
        self._pending: dict[str, list[np.ndarray]] = defaultdict(list)
        self._written: dict[str, int] = defaultdict(int)
        self._length: dict[str, int] = defaultdict(int)
        self._checksums: dict[str, int] = defaultdict(int)

    def put(self, array: np.ndarray) -> Reference:
        name = array.dtype.name
        reference = [name, self._length[name], list(array.shape)]
        flat = np.ascontiguousarray(array, _little_endian(name)).reshape(-1)
        for start in range(0, len(flat), _PAGE):
            self._pending[name].append(flat[start : start + _PAGE])
            self._length[name] += len(self._pending[name][-1])
            if self._length[name] - self._written[name] >= _PAGE:
                self._flush(name)
        return reference

    def finish(self, document: Any) -> None:
        for name in list(self._pending):
            self._flush(name)
        for name, checksum in self._checksums.items():
            self._arrays[name].attrs["crc32"] = np.uint32(checksum)
        text = to_json(document, separators=(",", ":"), default=_plain_number).encode()
        dataset = self._file.create_dataset("run", data=np.frombuffer(text, np.uint8))
        dataset.attrs["crc32"] = np.uint32(zlib.crc32(text))
        self._file.attrs["format"] = np.bytes_(_FORMAT)
        self._file.attrs["version"] = VERSION
        self._file.attrs["written_by"] = np.bytes_(__version__)

    def _flush(self, name: str) -> None:
        page = np.concatenate(self._pending.pop(name), dtype=_little_endian(name))
        if name not in self._arrays:
            self._arrays.create_dataset(
                name, (0,), page.dtype, maxshape=(None,), chunks=(min(len(page), _PAGE),)
            )
        self._arrays[name].resize((self._length[name],))
        self._arrays[name][self._written[name] :] = page
        self._written[name] = self._length[name]
        self._checksums[name] = zlib.crc32(page.data, self._checksums[name])


class Reader:
    def __init__(self, file: "h5py.File"):
        self.version = int(file.attrs["version"])
        self.document = from_json(_checked(file, "run", "uint8")[:].tobytes())
        arrays = _member(file, "arrays")
        self._datasets = {name: _checked(arrays, name, name) for name in _TYPES if name in list(arrays)}
        self._pages: dict[str, tuple[int, np.ndarray]] = {}

    def get(self, reference: Reference) -> np.ndarray:
        name, start, shape = reference
        size = math.prod(shape)
        if not size and name in _TYPES:
            return np.zeros(shape, name)
        if size >= _PAGE:
            return self._datasets[name][start : start + size].astype(name, copy=False).reshape(shape)
        first, page = self._pages.get(name, (0, np.zeros(0)))
        if not first <= start <= first + len(page) - size:
            first, page = self._pages[name] = start, self._datasets[name][start : start + _PAGE]
        return page[start - first : start - first + size].astype(name).reshape(shape)


def size_of(reference: Reference) -> int:
    """In bytes."""
    return math.prod(reference[2]) * np.dtype(reference[0]).itemsize


@contextmanager
def writing(path: Path) -> Iterator[Writer]:
    import h5py

    # From this version of the format on, HDF5 has checksums on all of its own structures. With no cache of
    # chunks, a full disk shows at the write that meets it.
    with path.open("w+b") as stream, h5py.File(stream, "w", libver=("v110", "v110"), rdcc_nbytes=0) as file:
        yield Writer(file)


@contextmanager
def reading(path: Any) -> Iterator[Reader]:
    """Whatever the caller trips over in the document is reported as damage too."""
    import h5py

    try:
        if as_path(path).exists() and not as_path(path).is_file():
            raise ErmError(f"Cannot read {path}: it is a folder, or no regular file.")
        with as_path(path).open("rb") as stream:
            start = stream.read(len(_SIGNATURE))
    except OSError as error:
        raise ErmError(f"Cannot read {path}: {reason(error)}.") from error
    if start != _SIGNATURE:
        raise ErmError(f"{path} is not a saved run: it is {'not an HDF5 file' if start else 'empty'}.")
    try:
        with h5py.File(as_path(path), "r", locking=False) as file:
            _check_format(file, path)
            yield Reader(file)
    except _SIGNS_OF_DAMAGE as error:
        what = "truncated" if "truncated" in str(error) else "damaged"
        raise ErmError(f"{path} is {what} ({error}). Copy it again, or repeat the solve.") from error


def _check_format(file: "h5py.File", path: Any) -> None:
    if "format" not in file.attrs or not np.array_equal(file.attrs["format"], _FORMAT):
        raise ErmError(f"{path} is an HDF5 file, but not a run saved by erm_gpu.")
    version = int(file.attrs["version"])
    if version > VERSION:
        raise ErmError(
            f"{path} has the newer format {version}, and erm_gpu {__version__} reads up to format {VERSION}. "
            "Upgrade erm_gpu."
        )
    if version < 1:
        raise ValueError(f"there is no format {version}")


def _member(group: "h5py.Group", name: str) -> Any:
    if group.id.links.get_info(name.encode()).type != _HARD_LINK:
        raise ValueError(f"{name} is a link, and links are not followed")
    return group[name]


def _checked(group: "h5py.Group", name: str, kind: str) -> "h5py.Dataset":
    dataset = _member(group, name)
    if dataset.is_virtual or dataset.external:
        raise ValueError(f"{name} is a link to other files, and links are not followed")
    properties = dataset.id.get_create_plist()
    if any(properties.get_filter(k)[0] not in _BUILT_IN_FILTERS for k in range(properties.get_nfilters())):
        raise ValueError(f"{name} needs a filter from outside HDF5")
    if dataset.ndim != 1 or dataset.dtype != _little_endian(kind):
        raise ValueError(f"{name} is not a list of {kind}")
    if dataset.nbytes > _MOST_COMPRESSION * dataset.file.id.get_filesize():
        raise ValueError(f"{name} is longer than the file")
    checksum = 0
    for start in range(0, len(dataset), 4 * _PAGE):
        checksum = zlib.crc32(dataset[start : start + 4 * _PAGE].data, checksum)
    if checksum != dataset.attrs["crc32"]:
        raise ValueError(f"the checksum of {name} is wrong")
    return dataset


def _little_endian(name: str) -> np.dtype:
    return np.dtype(name).newbyteorder("<")


def _plain_number(value: np.generic) -> Any:
    return value.item()
