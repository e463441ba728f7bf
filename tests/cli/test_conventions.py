"""What holds for every command: help with an example that parses, options, and completion."""

import json
import os
import re
import shlex

import click
from click.shell_completion import ShellComplete

from tests.cli.in_process import run
from tests.processes import cli
from zigpy_znp_alt.cli import main
from zigpy_znp_alt.cli.status import Exit
from zigpy_znp_alt.sim import Radio


def walk(command=main, words=()):
    yield words, command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from walk(command.get_command(context, name), (*words, name))


def offers(words, incomplete=""):
    completer = ShellComplete(main, {}, "zigpy-znp-alt", "")
    return completer.get_completions(list(words), incomplete)


def values(words, incomplete=""):
    return {item.value for item in offers(words, incomplete)}


def flags(command):
    options = (parameter for parameter in command.params if isinstance(parameter, click.Option))
    return {flag for option in options for flag in option.opts if not option.hidden}


def test_each_help_fits_a_terminal_and_has_examples_with_real_options():
    commands = dict(walk())
    for words in commands:
        text = run(*words, "--help").stdout
        assert max(map(len, text.splitlines())) <= 80, words
        examples = [line for line in text.splitlines() if line.startswith("    zigpy-znp-alt ")]
        assert examples, words
        for example in examples:
            given = shlex.split(example.split(" | ")[0], comments=True)[1:]
            shown = commands.get(tuple(given[:2])) or commands[tuple(given[:1])]
            assert {word for word in given if word.startswith("--")} <= flags(shown), example


def test_each_command_has_the_common_options_and_completes_them():
    for words, command in walk():
        if isinstance(command, click.Group):
            assert values(words) == set(command.list_commands(click.Context(command)))
            continue
        assert values(words, "-") >= flags(command) >= {"-v"}, words
        if any(parameter.name == "port" for parameter in command.params):
            assert flags(command) >= {"--baudrate", "--flow-control"}, words
            assert values([*words, "--flow-control"], "h") == {"hardware"}


def test_the_help_names_every_exit_status():
    text = " ".join(run("--help").stdout.split())
    assert {0, *Exit} == set(map(int, re.findall(r"(\d+) [a-z]", text.partition("Exit status")[2])))
    assert "stop run, monitor and simulate, so once started they exit with 0" in text


def test_the_help_of_a_command_names_the_keys_of_its_json(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands, port = dict(walk()), Radio("cc2531-1.2").url
    for name, *arguments in (
        ("form", port, "--channel", 15),
        ("info", port, "--show-keys"),
        ("backup", port, "-o", "backup.json"),
        ("restore", port, "backup.json", "-y"),
        ("doctor", port),
        ("scan energy", port, "--passes", 1),
        ("topology", port),
        ("channel", port, 20, "-y"),
        ("rotate-key", port, "-y"),
        ("nv get", port, "PANID"),
        ("nv set", port, "INDIRECT_MSG_TIMEOUT", 10, "-y"),
        ("nv dump", port, "-o", "nv.json"),
        ("nv restore", port, "nv.json", "-y"),
        ("migrate", port, "sim://cc2531-1.2", "--dry-run"),
        ("reset", port, "-y"),
    ):
        words = tuple(name.split())
        keys = json.loads(run(*words, *arguments, "--json").stdout)
        assert set(keys) <= set(re.findall(r"`(\w+)`", commands[words].help)), name


def test_a_port_completes_as_a_path():
    assert [item.type for item in offers(["scan", "energy"], "/dev/tty")] == ["file"]


def test_a_shell_is_answered():
    asked = {"COMP_WORDS": "zigpy-znp-alt touchlink id", "COMP_CWORD": "2"}
    result = cli(env=os.environ | asked | {"_ZIGPY_ZNP_ALT_COMPLETE": "bash_complete"})
    assert result.stdout == "plain,identify\n"
