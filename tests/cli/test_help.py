"""The help groups the commands, gives examples, and writes one idea in one way."""

import re
import shlex
from collections import defaultdict

import pytest
from samples.interface import commands

from patchsim.cli import main

COMMANDS = {name: command for name, command in commands().items() if name != "patchsim"}


def test_every_command_stands_once_under_a_purpose(capsys):
    assert main(["--help"]) == 0
    printed = capsys.readouterr().out
    listed = re.findall(r"^  ([a-z-]+)  ", printed[printed.index("Get started:") :], re.MULTILINE)
    assert sorted(f"patchsim {name}" for name in listed) == sorted(COMMANDS)
    assert "Simulate:\n  run " in printed
    assert "...\n" not in printed.partition("\n")[2]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_an_example_whose_options_it_takes(name):
    examples = re.findall(rf"^ +{name}\b(.*)", COMMANDS[name].help, re.MULTILINE)
    assert examples
    for example in examples:
        COMMANDS[name].make_context(name, shlex.split(example.partition(" > ")[0]))


def test_an_option_has_one_placeholder_in_every_command():
    placeholders = defaultdict(set)
    for command in COMMANDS.values():
        for each in command.params:
            if each.param_type_name == "option" and "--output" not in each.opts:  # that one shows its kind of file
                placeholders[each.opts[0]].add(each.metavar)
    # A result's years are chosen by a range, and those still to come are counted.
    assert {name: each for name, each in placeholders.items() if len(each) > 1} == {"--years": {"FIRST-LAST", "N"}}
