"""The data files that a scenario names: finding them, holding them, and carrying them in results."""

import base64
import json
import os
import zlib
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from patchsim.errors import ScenarioError, suggest
from patchsim.files.atomic import replacing
from patchsim.files.datafile import Contents, companion_names, names_a_table, split_reference
from patchsim.files.paths import user_path
from patchsim.formula.declared import File, Matrix, PairFormula
from patchsim.scenario.places import places

EXAMPLES = Path(__file__).parent.parent / "examples"
MAX_BYTES = 500_000_000


def file_places(data: Any) -> Iterator[tuple[Any, Any]]:
    """Each (table, key) whose value names a file. The data may be of any shape, as it is not yet checked."""
    for place in places(data, File, Matrix, PairFormula):
        if not isinstance(place.declared.about, File):
            yield from tables_named(place.holder, place.key[-1])
        elif isinstance(place.value, str):
            yield place.holder, place.key[-1]


def tables_named(holder: Any, key: Any) -> Iterator[tuple[Any, Any]]:
    """The same for a value that may be a table file, or something else, or a table of these."""
    value = holder[key]
    if isinstance(value, str) and names_a_table(value):
        yield holder, key
    elif isinstance(value, dict):
        for inner in value:
            yield from tables_named(value, inner)


def rebase(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Make paths that are relative to `folder` relative to the working directory, in place."""
    if folder == EXAMPLES:
        return data
    for holder, key in file_places(data):
        path = Path(split_reference(holder[key])[0].replace("\\", "/"))
        if not str(path).startswith("~") and (not _is_bundled(str(path)) or os.path.exists(folder / path)):
            holder[key] = str(folder / holder[key].replace("\\", "/")).replace(os.sep, "/")
    return data


def _is_bundled(path: str) -> bool:
    return path in os.listdir(EXAMPLES)


def collect(data: dict[str, Any], known: Contents) -> dict[str, bytes]:
    """The content of each file that the data names, and of its side files, by path.

    Those not already `known` are read now. A known file keeps the side files it had, whatever now lies on disk.
    """
    contents: dict[str, bytes] = {}
    for holder, key in file_places(data):
        path = split_reference(holder[key])[0]
        names = companion_names(path)
        if path in known:
            contents |= {name: known[name] for name in (path, *names.values()) if name in known}
        elif path not in contents:
            contents |= read_with_companions(path, path)
    return contents


def read_with_companions(path: str, name: str) -> dict[str, bytes]:
    """The content of a file under `name`, and of its side files under the names that go with that."""
    content, names = _read(path), companion_names(name)
    return {name: content} | {names[kind]: side for kind, side in _read_companions(user_path(path)).items()}


def without_those_named(contents: Contents, changes: Any) -> dict[str, bytes]:
    """Leave out each file that the changes name, and its side files, so that they are read anew."""
    named = {split_reference(text)[0] for text in _texts(changes)} & contents.keys()
    named |= {name for path in named for name in companion_names(path).values()}
    return {path: content for path, content in contents.items() if path not in named}


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str | os.PathLike):
        yield from (os.fspath(value), Path(value).as_posix())
    elif isinstance(value, Mapping | list | tuple):
        items = value.values() if isinstance(value, Mapping) else value
        for item in items:
            yield from _texts(item)


def _read_companions(path: Path) -> dict[str, bytes]:
    """The content of the side files that lie beside a file, by kind. Their names may be in any letter case."""
    names = companion_names(path.name)
    try:
        nearby = sorted(os.listdir(path.parent)) if names else []
    except OSError:  # a folder may let its files be read but not listed
        nearby = [name for name in names.values() if os.path.exists(path.with_name(name))]
    # Where case counts, Cover.tif may lie beside cover.tif, and each has only the side files spelt as it is.
    has_twin = sum(each.lower() == path.name.lower() for each in nearby) > 1
    spelt = {each.lower(): each for each in nearby if not has_twin or each.startswith(path.stem)}
    sides = {
        kind: path.with_name(name if name in nearby else spelt.get(name.lower(), name)) for kind, name in names.items()
    }
    return {kind: _read(str(side)) for kind, side in sides.items() if os.path.isfile(side)}


def _read(name: str) -> bytes:
    """A data file's bytes. A bare name that is not on disk may be that of a bundled file."""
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


def write_beside(data: dict[str, Any], contents: Contents, scenario_path: Path) -> None:
    """Point the data, in place, at files that hold the contents. Those that are gone or changed are written anew."""
    for holder, key in file_places(data):
        path, part = split_reference(holder[key])
        target = user_path(path)
        suffixes = (f"-{count}" if count > 1 else "" for count in range(1, 10**6))
        versions = (f"{scenario_path.stem}{suffix}-{target.name}" for suffix in suffixes)
        sides = {kind: contents[name] for kind, name in companion_names(path).items() if name in contents}
        if not _holds(target, contents[path], sides):
            copies = map(scenario_path.with_name, versions)
            target = next(copy for copy in copies if _is_free(copy, sides) or _holds(copy, contents[path], sides))
            names = companion_names(str(target))
            # The file itself comes last, so that it is never there without its side files.
            for name, content in (*((names[kind], sides[kind]) for kind in sides), (str(target), contents[path])):
                with replacing(name) as temporary:
                    temporary.write_bytes(content)
        try:
            relative = Path(os.path.relpath(target.resolve(), scenario_path.resolve().parent))
        except ValueError:  # on another drive
            relative = target.resolve()
        holder[key] = relative.as_posix() + ("" if part is None else f"#{part}")


def _holds(path: Path, content: bytes, sides: dict[str, bytes]) -> bool:
    same = path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content
    return same and _read_companions(path) == sides


def _is_free(path: Path, sides: dict[str, bytes]) -> bool:
    """Whether a copy can go here without replacing a file, or taking on a side file that is not its own."""
    return not path.exists() and _read_companions(path).items() <= sides.items()


@lru_cache(maxsize=1)
def pack(contents: tuple[tuple[str, bytes], ...]) -> str:
    """Files as the text of a NetCDF attribute."""
    return json.dumps({path: base64.b64encode(zlib.compress(content, 1)).decode() for path, content in contents})


def unpack(text: str) -> dict[str, bytes]:
    try:
        return {path: zlib.decompress(base64.b64decode(packed)) for path, packed in json.loads(text).items()}
    except (ValueError, zlib.error):
        raise ScenarioError("the data files stored in the result are damaged.") from None
