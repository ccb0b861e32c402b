"""The data files that a scenario names: finding them, holding them, and carrying them in results."""

import base64
import json
import os
import re
import zlib
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from patchsim.errors import ScenarioError, suggest
from patchsim.files.atomic import replacing
from patchsim.files.datafile import DataFile
from patchsim.files.paths import user_path

EXAMPLES = Path(__file__).parent.parent / "examples"
MAX_BYTES = 500_000_000
_TABLE = re.compile(r".+\.(csv|tsv|txt|xlsx|xlsm|xls|ods)(#.*)?", re.IGNORECASE)
_PART = re.compile(r"(.+\.\w+)#([^/\\]*)")

Contents = Mapping[str, bytes]


def names_a_table(text: str) -> bool:
    return bool(_TABLE.fullmatch(text))


def _split(reference: str) -> tuple[str, str | None]:
    match = _PART.fullmatch(reference)
    return (match[1], match[2]) if match else (reference, None)


def _projection_of(path: str) -> str | None:
    """An ESRI ASCII raster keeps its coordinate system in a second file."""
    stem, suffix = os.path.splitext(path)
    return f"{stem}.prj" if suffix.lower() == ".asc" else None


def _places(data: Any) -> Iterator[tuple[dict[str, Any], str]]:
    """Each (table, key) whose value names a file. The data may be of any shape, as it is not yet checked."""

    def table(holder: Any, key: str) -> dict[str, Any]:
        return holder[key] if isinstance(holder, dict) and isinstance(holder.get(key), dict) else {}

    def matrices(holder: dict[str, Any], key: str) -> Iterator[tuple[dict[str, Any], str]]:
        if isinstance(holder.get(key), str) and names_a_table(holder[key]):
            yield holder, key
        for inner in table(holder, key):
            yield from matrices(holder[key], inner)

    for scenario in (data, *(table(data["strategies"], name) for name in table(data, "strategies"))):
        landscape = table(scenario, "landscape")
        places = [(landscape, key) for key in ("table", "raster", "boundary", "distances")]
        for group in (table(landscape, "layers"), table(scenario, "series")):
            places += [place for name in group for place in ((group, name), (table(group, name), "file"))]
        places += [(table(scenario["dispersal"], name), "matrix") for name in table(scenario, "dispersal")]
        yield from ((holder, key) for holder, key in places if isinstance(holder.get(key), str))
        yield from matrices(scenario, "matrices")
        yield from matrices(table(scenario, "environment"), "correlation")
        for season in scenario["seasons"] if isinstance(scenario.get("seasons"), list) else ():
            for key in ("matrix", "births") if isinstance(season, dict) else ():
                yield from matrices(season, key)


def rebase(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Make paths that are relative to `folder` relative to the working directory, in place."""
    for holder, key in _places(data) if folder != EXAMPLES else ():
        path = Path(_split(holder[key])[0].replace("\\", "/"))
        if not str(path).startswith("~") and (os.path.exists(folder / path) or not _is_bundled(str(path))):
            holder[key] = str(folder / holder[key].replace("\\", "/")).replace(os.sep, "/")
    return data


def _is_bundled(path: str) -> bool:
    return path in os.listdir(EXAMPLES)


def collect(data: dict[str, Any], known: Contents) -> dict[str, bytes]:
    """The content of each file that the data names, by path. Those not already `known` are read now."""
    contents = {}
    for holder, key in _places(data):
        path = _split(holder[key])[0]
        contents[path] = known[path] if path in known else _read(path)
        projection = _projection_of(path)
        if projection and projection in known and path in known:
            contents[projection] = known[projection]
        elif projection and path not in known:
            spellings = [each for each in (projection, f"{projection[:-3]}PRJ") if user_path(each).is_file()]
            if spellings:
                contents[projection] = _read(spellings[0])
    return contents


def _read(name: str) -> bytes:
    path = user_path(name)
    if not os.path.exists(path) and _is_bundled(name):
        path = EXAMPLES / name
    try:
        if not path.is_file():
            nearby = [file.name for file in path.parent.glob(f"*{path.suffix}")] if path.suffix.isascii() else []
            raise ScenarioError(f"there is no file '{name}'. {suggest(path.name, nearby) if nearby else ''}".strip())
        if path.stat().st_size > MAX_BYTES:
            raise ScenarioError(f"{name} is larger than {MAX_BYTES // 10**6} MB, the limit for a data file. Crop it.")
        return path.read_bytes()
    except (OSError, ValueError) as error:
        if isinstance(error, ScenarioError):
            raise
        raise ScenarioError(f"cannot read {name}: {getattr(error, 'strerror', error)}.") from None


def open_file(reference: str, contents: Contents) -> DataFile:
    path, part = _split(reference)
    return DataFile(path, contents[path], part)


def open_projection(reference: str, contents: Contents) -> DataFile | None:
    path = _projection_of(_split(reference)[0])
    return open_file(path, contents) if path and path in contents else None


def write_beside(data: dict[str, Any], contents: Contents, scenario_path: Path) -> None:
    """Point the data, in place, at files that hold the contents. Those that are gone or changed are written anew."""
    for holder, key in _places(data):
        path, part = _split(holder[key])
        target = user_path(path)
        versions = (f"{scenario_path.stem}{f'-{count}' * (count > 1)}-{target.name}" for count in range(1, 10**6))
        if not _holds(target, contents[path]):
            copies = map(scenario_path.with_name, versions)
            target = next(copy for copy in copies if not copy.exists() or _holds(copy, contents[path]))
            for source, copy in ((path, str(target)), (_projection_of(path), _projection_of(str(target)))):
                if source and copy and source in contents:
                    with replacing(copy) as temporary:
                        temporary.write_bytes(contents[source])
        try:
            relative = Path(os.path.relpath(target.resolve(), scenario_path.resolve().parent))
        except ValueError:  # on another drive
            relative = target.resolve()
        holder[key] = relative.as_posix() + ("" if part is None else f"#{part}")


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


@lru_cache(maxsize=1)
def pack(contents: tuple[tuple[str, bytes], ...]) -> str:
    """Files as the text of a NetCDF attribute."""
    return json.dumps({path: base64.b64encode(zlib.compress(content, 1)).decode() for path, content in contents})


def unpack(text: str) -> dict[str, bytes]:
    try:
        return {path: zlib.decompress(base64.b64decode(packed)) for path, packed in json.loads(text).items()}
    except (ValueError, zlib.error):
        raise ScenarioError("the data files stored in the result are damaged.") from None
