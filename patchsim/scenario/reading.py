"""Reading scenario files and bundled examples, and following `extends`."""

import re
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from patchsim.errors import ScenarioError, at, suggest
from patchsim.files.paths import user_path
from patchsim.files.text import decode
from patchsim.scenario.changes import MAX_NESTING, merge, plain
from patchsim.scenario.datafiles import EXAMPLES, rebase

MAX_BYTES = 20_000_000
MAX_EXTENDS = 50


def example_names() -> list[str]:
    return sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def example_path(name: str) -> Path:
    if name not in example_names():
        raise ScenarioError(f"There is no bundled example '{name}'. {suggest(name, example_names())}")
    return EXAMPLES / f"{name}.toml"


def example_text(name: str) -> str:
    return example_path(name).read_text(encoding="utf-8")


def parse_value(text: str) -> Any:
    """Read a TOML value. A bare word or formula is a string."""
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text.strip()
    return parsed["value"] if len(parsed) == 1 else text.strip()


def locate(name: str, folder: Path) -> Path:
    """Find a scenario by its path from `folder`, or else among the bundled examples."""
    path = folder / user_path(name)
    try:
        if path.is_file():
            return path
    except OSError:  # such as a name that is too long to be a path
        raise ScenarioError(f"'{name[:60]}...' is neither a file's path nor a bundled example's name.") from None
    if name in example_names():
        return EXAMPLES / f"{name}.toml"
    nearby = [str(Path(name).with_name(file.name)) for file in path.parent.glob("*.toml")] if Path(name).name else []
    raise ScenarioError(f"There is no file or bundled example '{name}'. {suggest(name, [*nearby, *example_names()])}")


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """Parse a scenario's text. An error shows the line, and the likeliest remedy."""
    try:
        return plain(tomllib.loads(text))
    except RecursionError:
        raise ScenarioError(f"{name}: tables and lists are nested more than {MAX_NESTING} deep.") from None
    except ScenarioError as error:
        raise ScenarioError(f"{name}: {error}") from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else text.strip().rsplit("\n", 1)[-1]
        raise ScenarioError(f"{name} is not valid TOML: {error}.\n    {line[:200]}\n{_remedy(line)}") from None


def _remedy(line: str) -> str:
    """Advice for a line that is not TOML, by the slips that people make most."""
    if re.search("[“”‘’„]", line):  # noqa: RUF001
        return 'Use straight quotes ("), not the curly ones of a word processor.'
    if "\xa0" in line:
        return "The line holds a non-breaking space. Retype its spaces."
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write decimals with a point, not a comma, and no thousands separators."
    if re.search(r"[=,\[]\s*-?\.\d", line):
        return "Write a zero before the decimal point."
    if "\\" in line:
        return "Write paths with forward slashes, or put them in single quotes."
    return "Text and formulas go in quotes, true and false are lower case, and each key can be set only once."


def read(path: Path) -> dict[str, Any]:
    """A scenario file's own keys, with the paths in it made relative to the working directory."""
    return rebase(parse_toml(read_text(path, str(path)), str(path)), path.parent)


def read_text(path: Path, name: str) -> str:
    """A scenario file's text, in whatever encoding it was saved. `name` is what messages call it."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ScenarioError(f"{name} is larger than {MAX_BYTES // 10**6} MB, the limit for a scenario file.")
        return decode(path.read_bytes(), name)
    except OSError as error:
        raise ScenarioError(f"Cannot read {name}: {error.strerror}.") from None


@dataclass(frozen=True)
class Parent:
    """A file that a scenario extends, as it is written."""

    path: Path
    text: str
    data: dict[str, Any]


def parents_of(
    data: dict[str, Any], path: Path | None, name: str, find: Callable[[str, Path], Path] = locate
) -> list[Parent]:
    """The file that the data extends, then the one that this extends, and so on.

    `path` is the data's own file, if it has one, and `name` what messages call it. `find` works as `locate` does.
    """
    parents: list[Parent] = []
    visited = [path.resolve()] if path else []
    while "extends" in data:
        link = data["extends"]
        if not isinstance(link, str):
            raise ScenarioError(f"{name}: extends = {link!r}: this must name one file or bundled example.")
        with at(f"{name}: extends", "extends"):
            path = find(link, path.parent if path else Path())
        if path.resolve() in visited:
            circle = " -> ".join(file.name for file in (*visited[visited.index(path.resolve()) :], path))
            raise ScenarioError(f"{name}: extends goes round in a cycle ({circle}). Remove one of these links.")
        if len(visited) >= MAX_EXTENDS:
            raise ScenarioError(f"{name}: extends is chained more than {MAX_EXTENDS} files deep.")
        visited.append(path.resolve())
        name = str(path)
        text = read_text(path, name)
        data = parse_toml(text, name)
        parents.append(Parent(path, text, data))
    return parents


def extended(chain: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The keys of the first, merged into those of the next, which it extends, and so on."""
    merged: dict[str, Any] = {}
    for data in reversed(chain):
        merged = merge(merged, data)
    merged.pop("extends", None)
    return merged
