"""Describes the public functions and the command line of whichever patchsim is imported.

To record a release, run this with that release on the path, and keep the output as `interface-COMMIT.json`.
"""

import inspect
import json
import re
from typing import Any, get_type_hints

import typer

import patchsim
from patchsim.cli import app


def public_objects() -> dict[str, Any]:
    """The functions, classes, methods and properties, by their names within `patchsim`."""
    found = {name: getattr(patchsim, name) for name in patchsim.__all__ if name != "plot"}
    found |= {f"plot.{name}": getattr(patchsim.plot, name) for name in patchsim.plot.__all__}
    return found | {f"Scenario.{name}": each for name, each in vars(patchsim.Scenario).items() if name[0] != "_"}


def commands() -> dict[str, Any]:
    program: Any = typer.main.get_command(app)
    return {"patchsim": program} | {f"patchsim {name}": command for name, command in program.commands.items()}


def _arguments(subject: Any) -> dict[str, dict[str, Any]]:
    if isinstance(subject, property) or (inspect.isclass(subject) and issubclass(subject, Exception)):
        return {}
    return {
        name: {
            "kind": each.kind.name.lower(),
            "position": None if each.kind is each.KEYWORD_ONLY else position,
            "default": "required" if each.default is each.empty else repr(each.default),
        }
        for position, (name, each) in enumerate(inspect.signature(subject).parameters.items())
    }


def _kind(annotation: Any) -> str:
    """Such as "int" or "list Path". The words do not depend on the version of Python or typer."""
    return " ".join(re.findall(r"\b(?:list|int|float|str|Path)\b", str(annotation)))


def _flags(command: Any) -> dict[str, dict[str, Any]]:
    """Options go by each of their spellings, and arguments by their position."""
    found, types = {}, get_type_hints(inspect.unwrap(command.callback))
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        is_argument = each in arguments
        kind = "flag" if getattr(each, "is_flag", False) else _kind(types[each.name])
        for name in [f"argument {arguments.index(each) + 1}"] if is_argument else each.opts + each.secondary_opts:
            found[name] = {"kind": kind, "default": "required" if each.required else repr(each.default)}
    return found


def interface() -> dict[str, dict[str, dict[str, Any]]]:
    functions = {name: _arguments(subject) for name, subject in public_objects().items()}
    return functions | {name: _flags(command) for name, command in commands().items()}


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(each)}" for name, each in interface().items()) + "\n}")
