"""The columns of a table of patches that say more than their positions: areas, zones and names."""

import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.files.names import caseless, essence, normalise, some
from patchsim.files.table import Table
from patchsim.files.units import AREA, stated_unit, unit_of, words_of
from patchsim.landscape.points import Places
from patchsim.numerals import listed, plural
from patchsim.remarks import note, warn

_PLACE = "patch|plot|site|quadrat|cell|field|population|pop|location|station|point|habitat"
_AREAS = [f"(?:(?:{_PLACE})_?)?area", "(?=(?:hectares|acres|acreage|ha)$).*"]
# The likeliest first. R and pandas write row names under an empty header.
IDENTIFIERS = [
    f"(?:{_PLACE})_?name|names|label",
    _PLACE,
    f"(?:(?:{_PLACE})_?)?(?:id|no|nr|number|code)|objectid|fid",
    "unnamed_1",
]


def read_areas(places: Places, used: Collection[str]) -> tuple[np.ndarray, str] | None:
    """Areas in square metres, and their header. A column that formulas have `used` under another name is theirs."""
    table = places.table
    theirs = {*map(normalise, used), *places.mapped.values()}
    described = (each for each in table.headers if each not in theirs and unit_of(table.titles[each], _AREAS, AREA))
    header = places.header("area")
    if header is None:
        header = next(described, None)
        if header is None or not _all_positive(table, header):
            return None
    area = table.numbers(header) * (stated_unit(table.titles[header], AREA) or 1)
    other = None if places.header("area") else next(described, None)
    if other:
        warn(
            f"{table.name}: areas are from the column '{table.titles[header]}', and not from '{table.titles[other]}'. "
            "Name the one that you mean in landscape.columns = { area = ... }."
        )
    places.require(area > 0, area, header, "is not an area. Give a number above 0, or remove the row.")
    return area, header


def _all_positive(table: Table, header: str) -> bool:
    try:
        return bool((table.numbers(header) > 0).all())
    except ScenarioError:  # such as names of regions. The warning about unused columns tells of it
        return False


def read_names(places: Places, declared: Sequence[str], positions: Sequence[str]) -> dict[str, np.ndarray]:
    """The columns that identify the patches, by header, or as "name" if it is declared. The first names them.

    `declared` are the headers that the scenario gives for the names, and `positions` those of x and y.
    """
    table = places.table
    plain = places.header("name")
    declared = declared or ([plain] if plain else [])
    found = {"name": np.array(table.names(declared))} if declared else {}
    taken = *declared, places.header("zone"), *positions
    candidates = [header for pattern in IDENTIFIERS for header in table.headers if re.fullmatch(pattern, header)]
    for header in candidates:
        if header not in (*found, *taken):
            with suppress(ScenarioError):  # it has gaps
                texts = table.texts(header)
                if len(set(texts)) == len(texts):
                    found[header] = np.array(texts)
    if found:
        titles = [f"'{table.titles[header]}'" for header in declared or list(found)[:1]]
        note(f"{table.name}: the patches' names are from the {plural('column', len(titles))} {listed(titles)}.")
    if not positions and (declared or candidates):
        _warn_of_repeats(places, found, declared or candidates)
    return found


def _warn_of_repeats(places: Places, found: Mapping[str, np.ndarray], headers: Sequence[str]) -> None:
    """Without positions, only the names can show that a table lists a patch twice, as a sheet of counts does."""
    table = places.table
    if not any(np.unique(names).size == names.size for names in found.values()):
        warn(
            f"{table.name}: each of its {len(table):,} rows is a patch, but the names under "
            f"{some([table.titles[header] for header in headers])} repeat or have gaps. Keep one row for each patch. "
            'If a name takes several columns, list them, as in landscape.columns = { name = ["plot", "quadrat"] }.'
        )


def read_zones(places: Places) -> tuple[tuple[str, ...], np.ndarray]:
    """The zones, and the index of each row's. Spellings that differ only in case or invisibly are one zone."""
    table, header = places.table, places.header("zone")
    if header is None:
        return ("all",), np.zeros(len(table), np.int32)
    note(f"{table.name}: zones are from the column '{table.titles[header]}'.")
    texts = table.texts(header)
    codes = {"-999", "-9999"}.intersection(texts)
    if codes:
        place = table.place(texts.index(min(codes)), header)
        warn(f"{place}: {min(codes)} looks like a code for a missing value, but is taken as a zone. Correct it.")
    zones: dict[str, str] = {}
    alike: dict[str, str] = {}
    for text in dict.fromkeys(texts):
        zone, other = zones.setdefault(caseless(text), text), alike.setdefault(essence(text), text)
        if other != text:
            outcome = "They are taken as one zone" if zone != text else "They are taken as two zones"
            warn(
                f"{table.place(texts.index(text), header)}: the zone '{text}' is written '{other}' in an earlier row. "
                f"{outcome}. Use one spelling, or names that differ more.",
                f"zones of {table.name}: {outcome}",
            )
    order = {key: index for index, key in enumerate(zones)}
    indices = {text: order[caseless(text)] for text in set(texts)}
    return tuple(zones.values()), np.array([indices[text] for text in texts], np.int32)


def warn_of_lookalike(places: Places, used: Collection[str], role: str, instead: str) -> None:
    """Warn if the table has no column for the `role` ("area" or "zone"), but has one that looks like it."""
    signs = {"area": ("area", "areas", "size", "surface"), "zone": ("zone", "zones")}[role]

    def looks_alike(title: str) -> bool:
        words = words_of(title).split("_")
        misspelt = sorted(words[0]) == sorted(role)
        if normalise(title) in map(normalise, used):  # formulas read it, so it counts only if it is plainly the area
            return bool(unit_of(title, _AREAS, AREA)) and role == "area"
        in_its_units = role == "area" and stated_unit(title, AREA) and not re.search(r"/|per|[-\u207b]\W*[12¹²]", title)
        return bool(set(words) & set(signs) or misspelt or (in_its_units and words[-1] != "m2")) and "utm" not in words

    table = places.table
    titles = [t for header, t in table.titles.items() if header not in places.mapped.values() and looks_alike(t)]
    if titles:
        warn(
            f"{table.name}: {some(titles)} is not taken for the patches' {role}, so {instead}. To use it, set "
            f'landscape.columns = {{ {role} = "{titles[0]}" }}. If it is something else, give it another name there.'
        )
