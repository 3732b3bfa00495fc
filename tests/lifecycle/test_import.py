"""Moving an OpenClaw in: its config, its keys and its files."""

import json
import pathlib
import shutil
import sqlite3
from contextlib import closing

import pytest

from services.adapters.openclaw.home import OpenClawHome
from services.adapters.openclaw.imported_config import ImportedConfig
from tests.support.api import refused, unique
from tests.support.client import Client
from tests.support.lifecycle import get_file, write_tree
from tests.support.outside.telegram import TOKEN

pytestmark = pytest.mark.databases("sqlite")

LISTED = {"list": [{"id": "main", "default": True}, {"id": "Scout", "name": "The  Scout"}]}
VALIDATION = "valid errors { path message } warnings { path message }"


@pytest.fixture
def home(tmp_path, model):
    config = json.loads(model.config(api_key="the-providers-own-key")) | {
        "agents": {"defaults": {"workspace": "/home/ada/.openclaw/workspace"}, **LISTED},
        "channels": {"$include": "parts/channels.json5"},
        "gateway": {"auth": {"token": "the-former-gateways-token"}},
    }
    login = {"type": "oauth", "provider": "openai", "access": "a-subscription"}
    profiles = {
        "a": {"type": "api_key", "provider": "anthropic", "key": "sk-ant-1234567890"},
        "b": login,
    }
    files = {
        "openclaw.json": f"\ufeff// Mine\r\n{json.dumps(config)}",
        "parts/channels.json5": "{telegram: {botToken: '123456:the-token-of-the-bot'}}",
        ".env": "export BRAVE_API_KEY='a key'\nOPENCLAW_GATEWAY_TOKEN=former\n",
        "agents/main/agent/auth-profiles.json": json.dumps({"profiles": profiles}),
        "agents/main/sessions/one.jsonl": "A conversation",
        "workspace/MEMORY.md": "Ada likes tea.",
        "workspace/bin/run.sh": "#!/bin/sh",
        "workspace-scout/MEMORY.md": "Scouting",
        "skills/brew/SKILL.md": "---\nname: brew\ndescription: Tea\n---\n",
    }
    folder = write_tree(tmp_path / "ada/.openclaw", files)
    (folder / "workspace/bin/run.sh").chmod(0o750)
    (folder / "workspace/keys").symlink_to(folder / ".env")
    return folder


def state_of(folder):
    return {path: (path.lstat().st_mtime_ns, path.lstat().st_size) for path in folder.rglob("*")}


def as_backup(home):
    """Laid out as by `openclaw backup create`."""
    root = home.parent / "packed/2026-backup"
    shutil.copytree(home, root / "payload/posix/home/ada/.openclaw", symlinks=True)
    paths = {"stateDir": "/home/ada/.openclaw", "configPath": "/home/ada/.openclaw/openclaw.json"}
    write_tree(root, {"manifest.json": json.dumps({"paths": paths})})
    return shutil.make_archive(str(home.parent / "backup"), "gztar", root.parent)


@pytest.mark.parametrize("form", [lambda home: home.parent, as_backup], ids=["folder", "backup"])
async def test_a_home_is_shown_and_then_imported(admin, home, tmp_path, model, form):
    workspace, _ = await admin.new_workspace()
    roost = Client(tmp_path, ROOST_URL=admin.server.url, ROOST_TOKEN=admin.token)
    name, before = unique("ada"), state_of(home)
    command = ("import", str(form(home)), "--name", name, "--workspace", workspace)
    plan = (await roost(*command, stdin="n\n", code=1)).stdout
    assert await admin.instance(name) is None
    for line in (
        "4 files",
        "models.providers.test.apiKey: This becomes the credential TEST_API_KEY.",
        "channels.telegram: This channel is off",
        "OPENCLAW_GATEWAY_TOKEN is left behind",
        "The login b is no API key",
        "agents, with conversations",
    ):
        assert line in plan
    assert "own-key" not in plan

    done = (await roost(*command, "--yes")).stdout
    assert ("workspace/keys is left out" in done, f"{name} is running." in done) == (True, True)
    seen = await admin.instance(name, "id config { text } agents { name displayName }")
    admin.server.instances.append(instance := seen["id"])
    assert state_of(home) == before
    assert seen["agents"][1] == {"name": "scout", "displayName": "The Scout"}
    telegram = {"botToken": "${TELEGRAM_BOT_TOKEN}", "enabled": False}
    assert json.loads(seen["config"]["text"])["channels"] == {"telegram": telegram}
    keys = await admin("query($id: ID) { credentials(instanceId: $id) { key } }", id=instance)
    assert [each["key"] for each in keys] == [
        *("ANTHROPIC_API_KEY", "BRAVE_API_KEY", "TELEGRAM_BOT_TOKEN", "TEST_API_KEY")
    ]
    assert await get_file(admin, instance, "MEMORY.md") == "Ada likes tea."
    assert await get_file(admin, instance, "agents/scout/MEMORY.md") == "Scouting"
    folder = admin.server.folder(instance)
    assert (folder / "workspace/bin/run.sh").stat().st_mode & 0o777 == 0o750
    assert (folder / "state/skills/brew/SKILL.md").exists()
    other_bot = {"name": "Other", "driver": "TELEGRAM", "token": TOKEN}
    await admin.mutate("createChannel", "id", instanceId=instance, **other_bot)
    script = model.script("Hello.")
    assert (await admin.ask(instance, script.prompt))["content"] == "Hello."
    assert script.headers[0]["authorization"] == "Bearer the-providers-own-key"
    accounts = json.loads((folder / "openclaw.json").read_text())["channels"]["telegram"][
        "accounts"
    ]
    assert accounts["default"] == {"enabled": False}  # although Telegram is now on


async def test_what_cannot_be_used_is_named_and_can_be_left_out(admin, tmp_path):
    workspace, owner = await admin.new_workspace()
    roost = Client(tmp_path, ROOST_URL=admin.server.url, ROOST_TOKEN=admin.token)
    command = ("import", str(tmp_path / "home"), "--workspace", workspace, "--dry-run")
    write_tree(tmp_path / "home", {"notes.txt": ""})
    assert "no openclaw.json" in (await roost(*command, code=2)).stderr
    write_tree(tmp_path / "home", {"openclaw.json": "{homemade: 1}"})
    refusal = await roost(*command, code=2)
    assert ("remove `homemade`" in refusal.stdout, "--without" in refusal.stderr) == (True, True)
    assert "workspace of main" in (await roost(*command, "--without", "homemade")).stdout
    unconfined = owner.mutate("importInstance", "id", displayName="Mine", config="{}")
    assert (await refused(unconfined)).code == "FORBIDDEN"


def test_keys_are_read_from_a_live_database_and_a_workspace_does_not_bring_its_home(tmp_path):
    config = "{agents: {defaults: {workspace: '%s'}}}" % tmp_path  # noqa: UP031
    home = write_tree(tmp_path, {".openclaw/openclaw.json": config, "notes": ""}) / ".openclaw"
    (home / "agents/main/agent").mkdir(parents=True)
    store = {"profiles": {"g": {"type": "api_key", "provider": "google", "key": "a-google-key"}}}
    with closing(sqlite3.connect(home / "agents/main/agent/openclaw-agent.sqlite")) as live:
        live.executescript(
            "PRAGMA journal_mode = WAL; CREATE TABLE auth_profile_store (store_json)"
        )
        with live:
            live.execute("INSERT INTO auth_profile_store VALUES (?)", [json.dumps(store)])
        before, read = state_of(home), OpenClawHome(home, is_unpacked=False)
        assert (read.keys, state_of(home)) == ({"GEMINI_API_KEY": "a-google-key"}, before)
    with pathlib.Path("/dev/null").open("wb") as nowhere:
        assert read.pack(nowhere, 1 << 20) == (1, 0)
    assert OpenClawHome(home, is_unpacked=True).folders == {}  # an archive cannot name such a path


def test_each_key_of_a_config_gets_a_credential_of_its_own():
    config = {
        "env": {"A_TOKEN": "from the config", "vars": {"B_TOKEN": "b"}, "shellEnv": {}},
        "session": {"mainKey": "the-main-session"},
        "skills": {"entries": {"acme": {"apiKey": "another-key"}, "b": {"apiKey": "${B_TOKEN}"}}},
        "mcp": {"servers": {"docs": {"headers": {"Authorization": "Bearer 12345678"}}}},
    }
    imported = ImportedConfig(config, {"A_TOKEN": "a", "ACME_API_KEY": "k", "SLACK_BOT_TOKEN": "s"})
    assert imported.keys == {
        "A_TOKEN": "a",
        "B_TOKEN": "b",
        "ACME_API_KEY": "k",
        "SLACK_BOT_TOKEN": "s",
        "IMPORTED_2_ACME_API_KEY": "another-key",
        "DOCS_AUTHORIZATION": "Bearer 12345678",
    }
    assert imported.config["channels"] == {"slack": {"enabled": False}}
    assert imported.config["session"] == {"mainKey": "the-main-session"}


@pytest.mark.databases("sqlite", "postgres")
async def test_the_agents_that_a_config_declares_become_roosts(team, model):
    admin, instance = team.owner.server.admin, team.instance
    await admin.mutate("createAgent", "id", instanceId=instance, displayName="Scout")
    scout = LISTED["list"][1] | {"workspace": "/elsewhere"}
    config = model.config(agents={"list": [scout]}, mcp={"servers": {"roost": {"url": "http://a"}}})
    warned = {each["path"] for each in (await admin.configure(instance, config))["warnings"]}
    assert warned == {
        *("agents.list", "agents.entries.scout", "agents.entries.scout.workspace"),
        "mcp.servers.roost.url",
    }
    await admin.configure(instance, config)
    seen = await admin.instance(instance, "agents { name } config { warnings { path } }")
    assert [agent["name"] for agent in seen["agents"]] == ["main", "scout", "scout-2"]
    assert len(seen["config"]["warnings"]) == 3
    assert await team.member.instance(instance, "config { warnings { path } }") == {
        "config": {"warnings": []}
    }
    pasted = [{"id": "main", "workspace": "/home/ada/w", "agentDir": "/home/ada/.openclaw/a"}]
    saved = await admin.configure(instance, model.config(agents={"list": pasted}))
    assert [each["path"] for each in saved["warnings"]] == [
        *("agents.entries.main.agentDir", "agents.entries.main.workspace")
    ]
    assert "/home/ada" not in (await admin.instance(instance, "config { text }"))["config"]["text"]
    escaping = admin.configure(instance, model.config(agents={"entries": {"../up": {}}}))
    assert "../up" in (await refused(escaping)).message


async def test_retired_keys_are_migrated_by_openclaw_itself(real_bot):
    def validate(config):
        fields = {"instanceId": real_bot.id, "config": json.dumps(config)}
        query = f"""query($in: ValidateInstanceConfigInput!) {{
            validateInstanceConfig(input: $in) {{ {VALIDATION} }} }}"""
        return real_bot.api(query, **{"in": fields})

    retired = {
        "meta": {"lastTouchedAt": "2026-02-11T10:00:00.000Z", "lastTouchedVersion": "2026.2.9"},
        "agents": {
            "defaults": {"memorySearch": {"enabled": False}, "workspace": "/home/ada/w"},
            "list": [{"id": "main", "default": True}, {"id": "scout", "workspace": "/home/ada/s"}],
        },
        "channels": {"telegram": {"enabled": False, "streamMode": "off"}},
        "messages": {"tts": {"auto": "off"}},
        "plugins": {
            "installs": {"voice": {"source": "npm", "spec": "voice"}},
            "load": {"paths": ["/home/ada/plugin"]},
        },
    }
    checked = await validate(retired)
    assert checked["errors"] == []
    assert {each["path"] for each in checked["warnings"]} >= {
        *("meta.lastTouchedAt", "agents.defaults.memorySearch", "agents.list", "messages.tts"),
        "plugins.load.paths",
        *("plugins.installs", "agents.defaults.workspace", "agents.entries.scout"),
    }
    (error,) = (await validate({"tools": {"homemade": 1}}))["errors"]
    assert (error["path"], "remove `tools.homemade`" in error["message"]) == ("tools", True)
