"""What patchsim says when the input is wrong."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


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


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put the place in front of any error raised inside."""
    try:
        yield
    except ScenarioError as error:
        raise ScenarioError(f"{place}: {error}") from None


def shown(value: Any) -> str:
    """A value as it would stand in a file, cut to fit a message."""
    text = str(value).lower() if isinstance(value, bool) else f'"{value}"' if isinstance(value, str) else str(value)
    return text if len(text) <= 120 else f"{text[:117]}..."
