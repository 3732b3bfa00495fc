"""Providers' keys with what people paste along with them, on every way in."""

import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from services.adapters.model_apis.keys import clean_provider_key
from services.common.errors import BadInputError
from tests.support.api import refused, unique
from tests.support.billing import agents_environment
from tests.support.client import Client
from tests.support.lifecycle import write_tree

pytestmark = pytest.mark.databases("sqlite")

KEY = "sk-ant-0123456789_abcd"
WRAPPINGS = [
    *(
        '"@"',
        "'@'",
        "\u201c@\u201d",
        "\u201e@\u201c",
        "\u2018@\u2019",
        "`@`",
        "```sh\n@\n```",
        "<@>",
    ),
    *("Bearer @", "bearer\u00a0@", '"Bearer @"', "Authorization: Bearer @", "x-api-key:@"),
    *('-H "x-goog-api-key: @" \\', "API key: @", '"apiKey": "@",', '{ "api_key": "@" }', "key=@"),
    *("ANTHROPIC_API_KEY=@", "ANTHROPIC_API_KEY: @", "export ANTHROPIC_API_KEY=\u201c@\u201d\r\n"),
    *('$env:ANTHROPIC_API_KEY = "@";', 'set "MY_TOKEN=@"', 'setx ANTHROPIC_API_KEY "@"'),
    *("ANTHROPIC_API_KEY='@' # the team's", "\ufeff@\u200b\n", "CLAUDE=@", "export mine=@"),
]
NO_KEYS = {
    "sk-ant-0123\n456789": "line break",
    f"A_API_KEY='{KEY}'\nB_API_KEY='{KEY}'": "line break",
    "sk-ant-0123 456789": "space",
    f'"{KEY}': "quotation mark",
    f"{KEY},": "comma",
    f"{KEY}\\n": "escaped line break",
    "sk-ant-...abcd": "shortened",
    f"https://llm.test/?key={KEY}": "an address",
    "****abcd": "shortened",
    "sk\u2011ant\u20110123456789": "beyond ASCII",
    'ANTHROPIC_API_KEY=""': "no key",
    "ANTHROPIC_API_KEY=": "no key",
    "Authorization: Bearer ": "no key",
    "$ANTHROPIC_API_KEY": "name of a variable",
    f"OPENAI_API_KEY={KEY}": "another vendor's",
}


@given(
    st.from_regex(r"[a-zA-Z0-9]\.?[a-zA-Z0-9_/+-]{0,30}[0-9](:[a-z0-9]{4})?={0,2}", fullmatch=True)
)
def test_a_key_comes_out_of_any_wrapping_whole(key):
    for wrapping in ("@", *WRAPPINGS):
        assert clean_provider_key(wrapping.replace("@", key), "key", "anthropic") == key


@pytest.mark.parametrize("key", ["team-token:abc", "DUMMY_KEY", "{1-2}", "a#b", "a'b", "my_key=="])
def test_an_odd_key_of_ones_own_server_is_kept(key):
    assert clean_provider_key(key, "key") == key


@given(st.lists(st.sampled_from([*"\"'`<>{}=:,;# \n\\é", "Bearer ", "A_KEY", "sk-1"])).map("".join))
def test_any_text_is_refused_or_gives_a_key_that_stays(typed):
    key = ""
    with suppress(BadInputError):
        key = clean_provider_key(typed, "key")
    assert (key in typed, key.isascii(), key.split()) == (True, True, [key] if key else [])
    assert clean_provider_key(key, "key") == key


async def sent_by(api, model, instance):
    await api.ask(instance, (script := model.script("Hi.")).prompt)
    return script.headers[0]["authorization"]


async def test_what_is_no_key_is_refused_without_being_quoted(admin):
    _, owner = await admin.new_workspace()
    for typed, cause in NO_KEYS.items():
        error = await refused(
            owner.mutate("setCredential", "id", key="anthropic_api_key", value=typed)
        )
        assert (error.field, cause in error.message) == ("value", True), typed
        assert "0123" not in error.message


async def test_only_providers_credentials_are_changed(server, admin, model):
    workspace, owner = await admin.new_workspace()
    config = model.config(api_key="${TEAM_KEY}")
    instance = await admin.running_instance(
        workspaceId=workspace, config=config, modelAccess="DIRECT"
    )
    typed = {
        "ANTHROPIC_API_KEY": f"export ANTHROPIC_API_KEY={KEY}",
        "TEAM_KEY": f'"Bearer {KEY}"',
        "HEADER_TOKEN": f'"Bearer {KEY}"',
        "SIGNING_KEY": "-----BEGIN-----\nA_KEY=1\n-----END-----",
    }
    for key, value in typed.items():
        await owner.mutate("setCredential", "id", key=key, value=value)
    broken = owner.mutate("setCredential", "id", key="TEAM_KEY", value="a\nb", instanceId=instance)
    assert "line break" in (await refused(broken)).message
    assert await sent_by(owner, model, instance) == f"Bearer {KEY}"
    environment = agents_environment(server, instance)
    mended = {"ANTHROPIC_API_KEY": KEY, "TEAM_KEY": KEY}
    assert {key: environment[key] for key in typed} == typed | mended


async def test_the_gateway_sends_the_bare_key_wherever_it_was_written(admin, model):
    workspace, owner = await admin.new_workspace()
    instance = await admin.running_instance(workspaceId=workspace)
    fields = {"name": "own", "baseUrl": model.url, "apiKey": f"\u201c{KEY}\u201d"}
    made = await admin.mutate(
        "createModelProvider", "id maskedKey", workspaceId=workspace, **fields
    )
    assert made["maskedKey"] == "****abcd"
    await owner.mutate("updateModelProvider", "id", id=made["id"], apiKey="OWN_API_KEY=sk-second")
    assert await sent_by(owner, model, instance) == "Bearer sk-second"

    await owner.mutate("setCredential", "id", key="EARLY_KEY", value="EARLY_KEY='sk-third'")
    for written, key in (("${EARLY_KEY}", "sk-third"), ("Bearer sk-fourth", "sk-fourth")):
        await admin.configure(instance, model.config(api_key=written))
        assert await sent_by(owner, model, instance) == f"Bearer {key}"


async def test_an_import_mends_or_names_each_key(server, admin, model, tmp_path):
    workspace, _ = await admin.new_workspace()
    profile = {"type": "api_key", "provider": "openai", "key": "sk-broken\nin-two"}
    files = {
        "openclaw.json": model.config(api_key=f'"{KEY}"'),
        ".env": f"ANTHROPIC_API_KEY=\u201c{KEY}\u201d\nOTHER_TOKEN=\u201c{KEY}\u201d\n",
        "agents/main/agent/auth-profiles.json": json.dumps({"profiles": {"a": profile}}),
    }
    home, name = write_tree(tmp_path / "home", files), unique("ada")
    roost = Client(tmp_path, ROOST_URL=server.url, ROOST_TOKEN=admin.token)
    done = await roost("import", str(home), "--name", name, "--workspace", workspace, "--yes")
    server.instances.append(instance := (await admin.instance(name))["id"])
    assert "OPENAI_API_KEY is left behind. `value` holds a line break" in done.stdout
    keys = await admin("query($i: ID) { credentials(instanceId: $i) { key masked } }", i=instance)
    assert {each["key"]: each["masked"] for each in keys} == {
        "ANTHROPIC_API_KEY": "****abcd",
        "OTHER_TOKEN": "****bcd\u201d",
        "TEST_API_KEY": "****abcd",
    }
