"""What the commands read and write without a server."""

import json
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.main import get_command

from roost.cli import app
from roost.client.cards import action_for
from roost.client.downloads import safe_name
from roost.client.output import CommandError
from roost.client.registry import MODULES
from roost.client.time_spans import moment_in, seconds_in
from roost.client.variables import assign, split_field, typed_value
from roost.client.wording import COMMANDS, reword
from tests.support.upgrade.interface import commands

ROOT = Path(__file__).parents[2]
IN_PROSE = ("api", "chat", "cp")  # which have a section of the manual, and no row in a table


@pytest.mark.parametrize(
    ("typed", "seconds"),
    [("45s", 45), (" 1H 30m ", 5400), ("1.5 hours", 5400), ("2w1d", 1_296_000)],
)
def test_a_time_span_has_units(typed, seconds):
    assert seconds_in(typed, "--timeout") == seconds


@pytest.mark.parametrize("typed", ["", "30", "1M", "1,5h", "-1h", "1h30", "51y", "01/02/2030"])
def test_an_ambiguous_time_is_refused(typed):
    for read in (seconds_in, moment_in):
        with pytest.raises(CommandError, match="`--when` must be"):
            read(typed, "--when")


@given(st.text("0123456789.-:+ dhmyTZ"))
def test_any_moment_is_read_or_refused(typed):
    with suppress(CommandError):
        assert moment_in(typed, "--expires").utcoffset() is not None


@given(st.text() | st.text("./\\\n\x1b\0ü", max_size=300), st.sampled_from(["", " (2)"]))
def test_any_name_stays_one_file_in_its_folder(name, ending):
    safe = safe_name(name, ending)
    assert (Path("folder") / safe).parts == ("folder", safe)
    assert safe != ".."
    assert len(safe.encode()) <= 255
    assert not re.search("[\x00-\x1f\x7f-\x9f]", safe)


@given(st.lists(st.lists(st.sampled_from(["a", ".b", "[]", "[0]", "[2]", "[c]", ".", "["]))))
def test_any_variable_is_set_or_refused(paths):
    variables = {}
    for number, pieces in enumerate(paths):
        with suppress(CommandError):
            assign(variables, *split_field(f"a{''.join(pieces)}=value-{number}"))
            assert f'"value-{number}"' in json.dumps(variables)


def test_a_typed_value_is_json_or_else_text():
    texts = ["5", "true", "null", '["a"]', "007", "NaN", "1e999", "helper"]
    assert [typed_value("x", text) for text in texts] == [5, True, None, ["a"], *texts[4:]]
    with pytest.raises(CommandError, match="is not JSON"):
        typed_value("x", "{name: 1}")


def test_a_letter_answers_only_what_it_clearly_means():
    def chosen(typed, **labels):
        actions = [{"value": value.strip("_"), "label": label} for value, label in labels.items()]
        return (action_for({"actions": actions}, typed) or {}).get("value")

    assert chosen("y", release="Release", deny="Deny") == "release"
    assert chosen("", allow="Allow once", deny="Deny") is None
    assert chosen("Y", _1="No", _2="Yes") == "2"
    assert chosen("y", _1="Yellow", _2="Red") is None
    assert chosen("1", _1="2", _2="1") == "1"


def test_a_message_keeps_the_keys_of_a_config_and_points_to_the_api_for_the_rest():
    assert reword("Remove `path`.", has_fields=False) == "Remove `path`."
    assert reword("Raise it with `setQuota`.") == "Raise it with `setQuota` in `roost api`."
    known, schema = commands(), (ROOT / "schema.graphql").read_text()
    for name, command in COMMANDS.items():
        assert re.search(
            rf"^ +{re.split('[.:]', name.removeprefix('Instance.'))[0]}[(:]", schema, re.M
        )
        assert any(each.endswith(re.sub(" [A-Z]+", "", command)) for each in known)


def test_the_manual_has_every_command_and_no_option_that_is_missing():
    documented, known = set(), set(commands())
    for usage in re.findall(
        r"^\| `(roost [^`]+)`", (ROOT / "docs/command-line.md").read_text(), re.M
    ):
        *path, last = re.match(r"roost( [a-z][a-z\\|-]*)*", usage)[0].split()
        for command in (" ".join([*path, verb]) for verb in last.split("\\|")):
            documented.add(command)
            flags = re.findall(r"(?<![\w-])--?[a-z][a-z-]*", usage)
            assert {command, *(f"{command} {flag}" for flag in flags)} <= known
    root = get_command(app)
    for name in (name for names in MODULES.values() for name in names if name not in IN_PROSE):
        verbs = set(getattr(root.commands[name], "commands", [""])) - {"list"}
        assert {f"roost {name} {verb}".strip() for verb in verbs} <= documented


def test_a_command_loads_only_its_own_module_and_none_loads_anything_heavy():
    code = """import sys, roost.cli, typer.main
commands = typer.main.get_command(roost.cli.app).commands
commands["users"], print(*sys.modules), list(commands.values()), print(*sys.modules)"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert re.findall(r"roost\.client\.commands\.(\w+)", printed[0]) == ["users"]
    heavy = {"asyncio", "graphql", "pydantic", "rich", "tortoise", "websockets"}
    assert not heavy.intersection(printed[1].split())
