"""The one rule by which a file's labels are matched to names: of stages, patches, zones, columns and sheets."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

from patchsim.errors import ScenarioError, Unknown, suggest
from patchsim.remarks import note, warn

_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_BRACKETS = re.compile(r"\s*[(\[].*[)\]]\s*$")
# Runs of digits, runs of letters, and the signs that tell "A+" from "A-" and "<5" from ">5".
_PIECES = re.compile(r"\d+|[^\W\d_]+|[+<>=]|(?<!\w)-(?=\d)|-$")
_PLURAL = re.compile(r"(ies|y|(?<=[sxh])es|ae|a|es|e|(?<!s)s)$")


def tidy(label: str) -> str:
    """The label as it looks: without invisible characters, and with one plain space wherever it has a gap."""
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", label)).split())


def normalise(header: str) -> str:
    """A header as formulas name it: lower case, with every run of spaces and punctuation as one underscore."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", header).lower()).strip("_")


def caseless(label: str) -> str:
    return tidy(label).casefold()


def essence(label: str) -> str:
    """What is left without case, spaces, punctuation and leading zeros. "Plot 01" and "plot.1" have the same."""
    text = re.sub(r"^(\d+)\.0+$", r"\1", unicodedata.normalize("NFKC", caseless(label)))
    pieces = (f" {piece.lstrip('0')} " if piece.isdigit() else piece for piece in _PIECES.findall(text))
    return "".join(pieces) or text


def _before_r(label: str) -> str:
    """R puts an X before a header that starts with a digit."""
    return essence(re.sub(r"^X(?=[\d.])", "", tidy(label)))


def unbracketed(label: str) -> str:
    return _before_r(_BRACKETS.sub("", unicodedata.normalize("NFKC", label)) or label)


def _singular(label: str) -> str:
    unaccented = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", unbracketed(label)))
    return _PLURAL.sub("", unaccented) if len(unaccented) > 3 else unaccented


# From the strictest to the loosest.
_LIKENESSES: tuple[Callable[[str], str], ...] = (str, caseless, essence, _before_r, unbracketed, normalise, _singular)


def match(names: Sequence[str], labels: Sequence[str]) -> list[int | None]:
    """The position of each name among the labels, or None where it has no label of its own.

    A closer likeness wins over a looser one, and a label that could stand for two names stands for neither.
    """
    found: list[int | None] = [None] * len(names)
    for likeness in _LIKENESSES:
        wanted = {index: likeness(name) for index, name in enumerate(names) if found[index] is None}
        if not wanted:
            break
        taken = set(found)
        free = {index: likeness(label) for index, label in enumerate(labels) if index not in taken}
        places, counts = {key: index for index, key in free.items()}, Counter(free.values())
        rivals = Counter(wanted.values())
        for index, key in wanted.items():
            if counts[key] == rivals[key] == 1:
                found[index] = places[key]
    return found


def find(name: str, labels: Sequence[str]) -> str | None:
    """The label that stands for one name, if any."""
    index = match([name], labels)[0]
    return None if index is None else labels[index]


def probably_meant(name: str, known: Iterable[str]) -> str | None:
    """The known name that this one seems to misspell. Names that count, such as spray_1 and spray_2, do not."""

    def stem(text: str) -> str:
        return re.sub(r"_?\d+|_\w$", "", text)

    others = {other.casefold(): other for other in known if stem(other) != stem(name)}
    nearest = difflib.get_close_matches(name.casefold(), others, n=1, cutoff=0.8)
    return others[nearest[0]] if nearest and abs(len(nearest[0]) - len(name)) <= 2 else None


def some(labels: Sequence[object], most: int = 5) -> str:
    """A few labels, quoted, for a message."""
    more = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return ", ".join(f"'{label}'" for label in labels[:most]) + more


def only_count(labels: Sequence[str]) -> bool:
    """Whether the labels just count from 0 or 1, as R (V1, X1) and pandas write when there are no names."""
    bare = [re.sub(r"^[VX]|[\[\],]", "", label) for label in labels]
    return any(bare == [str(first + index) for index in range(len(labels))] for first in (0, 1))


def arrange(
    labels: Sequence[str], namings: Mapping[str, Sequence[str]], source: str, kind: str, remedy: str
) -> list[int] | None:
    """Where each stage or patch is among as many labels. None means that they are taken in the order given.

    `namings` holds the ways in which they are known: as "name" the declared one, and others by their column's header.
    The user is told of labels that do not match, and refused if those that do match contradict the order.
    """
    tries = [(names, match(names, labels)) for names in namings.values()]
    names, found = min(tries, key=lambda each: each[1].count(None), default=([], [None] * len(labels)))
    if None not in found:
        order = [index for index in found if index is not None]
        if names is namings.get("name") or not only_count(labels) or order == sorted(order):
            return order
        warn(
            f"{source}: its labels count from the first row, so the {kind} are taken in order. If they are instead the "
            'numbers in a column of the landscape, say which, as in landscape.columns = { name = "id" }.'
        )
        return None
    if only_count(labels) and not (names and all(name.isdigit() for name in names) and labels[0] in ("1", "X1")):
        note(f"{source}: its labels only count, so the {kind} are taken in order.")
        return None
    taken = set(found)
    problem = f"{source}: no {kind} match the labels {some([each for i, each in enumerate(labels) if i not in taken])}"
    if names:
        problem += f", and there is no label for {some([n for n, i in zip(names, found, strict=True) if i is None])}"
    if not only_count(labels) and any(index not in (None, place) for place, index in enumerate(found)):
        raise ScenarioError(f"{problem}. {remedy}")
    warn(f"{problem}. So the {kind} are taken by position, in the scenario's order. {remedy}", f"labels of {source}")
    return None


def position(name: str, known: Sequence[str], kind: str, key: str) -> int:
    """The index of a name. Zones often come from a file, so they are matched as its labels are."""
    if kind == "zone" and name not in known:
        name = find(name, known) or name
    if name not in known:
        message = f"{key}: there is no {kind} '{name}'. {suggest(name, known)}"
        raise ScenarioError(message, key=key, unknown=Unknown(kind, name))
    return known.index(name)


def positions(names: Iterable[str] | None, known: Sequence[str], kind: str, key: str) -> tuple[int, ...]:
    """The indices of the names, or all of them for None."""
    return tuple(sorted({position(name, known, kind, key) for name in (known if names is None else names)}))
