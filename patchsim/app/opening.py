"""Bringing a scenario and its files into a private folder, where each goes by a plain name. Originals are only read."""

import re
import shutil
import tempfile
import unicodedata
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

import patchsim
from patchsim.app.draft import Draft
from patchsim.app.guard import UPLOAD_LIMIT
from patchsim.app.rewriting import rewritten
from patchsim.errors import ScenarioError
from patchsim.files.datafile import companion_names, split_reference
from patchsim.files.paths import user_path
from patchsim.remarks import warn
from patchsim.scenario.datafiles import file_places, read_with_companions
from patchsim.scenario.reading import example_names, example_text, locate, parse_toml, read_text
from patchsim.scenario.scenario import resolve

_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)\s*(\.|$)", re.IGNORECASE)  # which Windows opens in any folder
_MOST_UNZIPPED_FILES = 1000


def safe_name(name: str) -> str:
    """A name that stays in its folder on any system, and that no library takes for its settings."""
    last = unicodedata.normalize("NFC", re.split(r"[\\/]", name)[-1])
    plain = re.sub(r"[^\w .,()+&'-]", "_", last).encode()[-150:].decode(errors="ignore").strip(" .") or "file"
    if _DEVICES.match(plain):
        plain = f"_{plain}"
    return plain if "." in plain else f"{plain}.txt"


def _safe_names(names: Iterable[str]) -> list[str]:
    safe = [safe_name(name) for name in names]
    twice = [name for name, count in Counter(map(str.lower, safe)).items() if count > 1]
    if twice:
        raise ScenarioError(f"Two of these files would both be called {twice[0]}. Rename one.")
    return safe


def store(uploads: Iterable[tuple[str, Path]], folder: Path) -> list[str]:
    """Put uploaded files into a folder, and give their names there."""
    given, paths = zip(*uploads, strict=True)
    names = _safe_names(given)
    replaced = {side.lower() for name in names for side in companion_names(name).values()}
    for old in (old for old in folder.iterdir() if old.name.lower() in replaced):
        old.unlink()  # the side files of an earlier upload would be taken for this one's
    for name, path in zip(names, paths, strict=True):
        shutil.move(path, folder / name)
    return names


def started(source: str, folder: Path) -> Draft:
    """What the command was given. It is the user's own, so it may name files anywhere."""
    path = locate(source, Path())
    if path.suffix.lower() == ".mp":
        return _converted(path, folder)
    if path.suffix.lower() == ".nc":
        return _from_result(path, folder)
    names: dict[Path, str] = {}

    def bring(file: Path, is_scenario: bool) -> str:
        file = file.resolve()
        if file not in names:
            name = safe_name(file.stem + ".toml" if is_scenario else file.name)
            names[file] = name = _unused(name, names.values())
            contents = {name: text_of(file).encode()} if is_scenario else read_with_companions(str(file), name)
            _write(contents, folder)
        return names[file]

    def text_of(file: Path) -> str:
        def find(reference: str, is_scenario: bool) -> str:
            with suppress(OSError, ValueError):
                found = file.parent / user_path(reference.replace("\\", "/"))
                if found.is_file():
                    return bring(found, is_scenario)
            return reference  # it is bundled, or loading will say that it is missing

        return _repointed(read_text(file, file.name), find)

    return _draft(folder, bring(path, True))


def example(name: str, folder: Path) -> Draft:
    return Draft(folder, f"{name}.toml", example_text(name))


def uploaded(folder: Path) -> Draft:
    """The scenario among the files in a folder: TOML, a zip as the app downloads it, a RAMAS model or a result."""
    files = sorted(folder.iterdir())
    if len(files) == 1 and files[0].suffix.lower() == ".zip":
        _unzip(files[0], folder)
    by_name = {path.name: path for path in sorted(folder.iterdir())}
    for suffix, read in ((".toml", None), (".mp", _converted), (".nc", _from_result)):
        found = [name for name in by_name if name.lower().endswith(suffix)]
        found = found if read else _not_extended(found, by_name)
        if len(found) > 1:
            raise ScenarioError(f"{' and '.join(found)} are separate scenarios. Open one at a time.")
        if found:
            return read(Path(found[0]), folder) if read else _draft(folder, found[0])
    raise ScenarioError(
        "None of these files is a scenario (.toml), a RAMAS model (.mp) or a result (.nc). To use a table, raster or "
        "boundary, open the nearest example and upload it under Field."
    )


def _not_extended(scenarios: list[str], files: Mapping[str, Path]) -> list[str]:
    """Point uploaded scenarios at the files that came with them, as a browser leaves out the folders."""
    parents: set[str] = set()
    references: dict[str, str] = {}

    def find(reference: str, is_scenario: bool) -> str:
        name = safe_name(reference)
        if name not in files or reference in example_names():
            return reference
        if references.setdefault(name, reference) != reference:
            raise ScenarioError(
                f"{references[name]} and {reference} have one name. Rename one, or start the app there."
            )
        if name != reference:
            warn(f"The scenario named {reference}, and now names the uploaded {name}.")
        if is_scenario:
            parents.add(name)
        return name

    for name in scenarios:
        files[name].write_bytes(_repointed(read_text(files[name], name), find).encode())
    return [name for name in scenarios if name not in parents] or scenarios[:1]


def _unzip(path: Path, folder: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            members = [each for each in archive.infolist() if not each.is_dir() and "__MACOSX" not in each.filename]
            if len(members) > _MOST_UNZIPPED_FILES or sum(each.file_size for each in members) > 5 * UPLOAD_LIMIT:
                raise ScenarioError(f"{path.name} holds too much. Unpack it, and start patchsim app with its scenario.")
            contents = dict(
                zip(_safe_names(each.filename for each in members), map(archive.read, members), strict=True)
            )
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, UnicodeError):
        raise ScenarioError(f"{path.name} is damaged, or has a password. Unpack it, and choose its files.") from None
    path.unlink()
    _write(contents, folder)


def _converted(model: Path, folder: Path) -> Draft:
    name = safe_name(f"{model.stem}.toml")
    usual, tempfile.tempdir = tempfile.tempdir, str(folder)  # its trial run must be within a confined folder too
    try:
        patchsim.convert(model, folder / name)
    finally:
        tempfile.tempdir = usual
    return _draft(folder, name)


def _from_result(path: Path, folder: Path) -> Draft:
    scenario = resolve(path)
    names: dict[str, str] = {}

    def find(reference: str, _: bool) -> str:
        if reference not in names:
            names[reference] = name = _unused(safe_name(reference), names.values())
            sides = zip(companion_names(name).values(), companion_names(reference).values(), strict=False)
            _write(
                {new: scenario.files[old] for new, old in ((name, reference), *sides) if old in scenario.files}, folder
            )
        return names[reference]

    return Draft(folder, safe_name(f"{path.stem}.toml"), _repointed(tomli_w.dumps(dict(scenario.data)), find))


def _repointed(text: str, find: Callable[[str, bool], str]) -> str:
    """The text with each path replaced. `find` is also told whether the file is a scenario to extend."""
    try:
        data: dict[str, Any] = parse_toml(text, "")
    except ScenarioError:
        return text  # the editor is the place to mend it
    for holder, key in list(file_places(data)):
        path, part = split_reference(holder[key])
        holder[key] = find(path, False) + ("" if part is None else f"#{part}")
    if isinstance(data.get("extends"), str):
        data["extends"] = find(data["extends"], True)
    return rewritten(text, data)


def _unused(name: str, taken: Iterable[str]) -> str:
    used = {each.lower() for each in taken}
    return next(
        each for each in (name, *(f"{count}-{name}" for count in range(2, len(used) + 2))) if each.lower() not in used
    )


def _write(contents: Mapping[str, bytes], folder: Path) -> None:
    for name, content in contents.items():
        (folder / name).write_bytes(content)


def _draft(folder: Path, name: str) -> Draft:
    return Draft(folder, name, read_text(folder / name, name))
