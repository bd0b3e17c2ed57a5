"""The text of a file, however an editor saved it."""

import codecs
import re
from pathlib import Path

from erm_gpu.errors import ErmError

MAX_BYTES = 32 * 2**20

UNREADABLE = "\ufffd"
"""Stands for bytes that are not UTF-8. They do no harm in a comment, so each reader decides."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARCHIVES = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"PK\x03\x04", b"\x28\xb5\x2f\xfd")


def read_text(path: Path) -> str:
    """The decoded text, with "\\n" line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise ErmError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    if len(data) > MAX_BYTES:
        raise ErmError(f"{path} is larger than the limit of {MAX_BYTES // 2**20} MB.")
    if data.startswith(_ARCHIVES):
        raise ErmError(f"{path} is compressed. Unpack it first.")
    # DOS editors end a file with Ctrl-Z, and a mark may recur where files were joined.
    text = data.decode(_encoding(data), "replace").rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise ErmError(f"{path} is not a text file: it holds NUL bytes.")
    if not text.strip():
        raise ErmError(f"{path} is empty.")
    return re.sub("\r{1,2}\n|\r", "\n", text)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero half of each ASCII character.
    start = data[:1000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
