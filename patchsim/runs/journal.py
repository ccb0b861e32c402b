"""A file of results that only grows, so that a study that was killed need not work them out again."""

import io
import struct
import zlib
from pathlib import Path

import numpy as np

Arrays = dict[str, np.ndarray]
_HEADER = struct.Struct("<QI")  # an entry's length and checksum


class Journal:
    """Read the entries in order until there are no more, and then append. One that a kill left torn is written over."""

    def __init__(self, path: Path):
        self._path, self._position = path, 0
        path.touch()

    def read(self) -> Arrays | None:
        with self._path.open("rb") as file:
            file.seek(self._position)
            length, checksum = _HEADER.unpack(file.read(_HEADER.size).ljust(_HEADER.size, b"\0"))
            entry = file.read(length) if length <= self._path.stat().st_size else b""
        if not entry or zlib.crc32(entry) != checksum:
            return None
        self._position += _HEADER.size + length
        with np.load(io.BytesIO(entry)) as arrays:
            return dict(arrays)

    def append(self, arrays: Arrays) -> None:
        entry = io.BytesIO()
        np.savez(entry, **arrays)  # type: ignore[arg-type]
        with self._path.open("r+b") as file:
            file.seek(self._position)
            file.truncate()
            self._position += file.write(_HEADER.pack(entry.tell(), zlib.crc32(entry.getvalue())) + entry.getvalue())
