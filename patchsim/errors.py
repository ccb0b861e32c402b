"""What patchsim says when the input is wrong."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple


class Unknown(NamedTuple):
    """A name that stands for nothing, and the kind of thing that it was taken for, such as "zone"."""

    kind: str
    name: str


class ScenarioError(ValueError):
    """The error for bad input. Its message gives the place, the value, the rule and the remedy.

    It is a kind of `ValueError`. A file that cannot be written raises Python's own `OSError` instead.

    Example:
        >>> try:
        ...     patchsim.load("thistle-invasion").replace({"run.years": -1})
        ... except patchsim.ScenarioError as error:
        ...     print("run.years" in str(error))
        True
    """

    def __init__(self, *args: object, key: str = "", strategy: str = "", unknown: Unknown | None = None):
        super().__init__(*args)
        self.key = key  # the dotted key that is at fault, as nearly as it is known
        self.strategy = strategy  # the one in which the fault showed, if it is not common to all
        self.unknown = unknown


class ScenarioWarning(UserWarning):
    """The warning for input that runs, but probably does not mean what its author thinks.

    Example:
        Make a script stop at such input:

        >>> import warnings
        >>> warnings.simplefilter("error", patchsim.ScenarioWarning)
    """


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence offering the nearest known name, or else the list of them."""
    choices = [str(choice) for choice in known]
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    if not choices:
        return "There are none to choose from."
    return f"Choose from: {', '.join(choices[:30])}{', ...' if len(choices) > 30 else ''}."


def reworded(error: ScenarioError, message: str, key: str = "", strategy: str = "") -> ScenarioError:
    """The same error in other words. The `key` and the `strategy` count only where it has none of its own."""
    return ScenarioError(message, key=error.key or key, strategy=error.strategy or strategy, unknown=error.unknown)


@contextmanager
def at(place: str, key: str = "", strategy: str = "") -> Iterator[None]:
    """Put the place in front of any error raised inside."""
    try:
        yield
    except ScenarioError as error:
        raise reworded(error, f"{place}: {error}", key, strategy) from None


def at_key(key: str) -> AbstractContextManager[None]:
    """As `at`, for a place that is a dotted key."""
    return at(key, key)


@contextmanager
def concerning(key: str) -> Iterator[None]:
    """Give this key to any error raised inside that has none, and leave its message as it is."""
    try:
        yield
    except ScenarioError as error:
        error.key = error.key or key
        raise


def shown(value: Any) -> str:
    """A value as it would stand in a file, cut to fit a message."""
    text = f'"{value}"' if isinstance(value, str) else str(value)
    if isinstance(value, bool):
        text = text.lower()
    return text if len(text) <= 120 else f"{text[:117]}..."
