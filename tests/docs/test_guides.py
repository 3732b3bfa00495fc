"""The commands of the guides, as their pages print them, against a real server."""

import json
import re
import shlex
import subprocess
from decimal import Decimal
from pathlib import Path

import pytest

from tests.docs.guide import Reader, blocks_of, replaced
from tests.support.api import PASSWORD, refused
from tests.support.certificate import make_certificate
from tests.support.lifecycle import write_tree
from tests.support.mcp_server import serve_weather
from tests.support.nginx import Nginx
from tests.support.programs import require_program
from tests.support.server import ROOST
from tests.support.waiting import eventually
from tests.support.work import loop_script

PUBLIC_URL, DEFAULT_URL = "https://roost.example.com", "http://127.0.0.1:8000"
DATA = ".local/share/roost"


@pytest.fixture
async def server(new_server, tmp_path):
    """A server of the test's own, with its data where the reader's commands look for it."""
    server = new_server()
    server.data_dir = tmp_path / DATA
    server.data_dir.parent.mkdir(parents=True)
    return await server.start()


@pytest.fixture
def origin(server):
    return server.url.removesuffix("/graphql")


@pytest.fixture
def reader(server, origin, tmp_path):
    """Has the server's settings, and is signed in as its administrator."""
    signed_in = {"ROOST_URL": origin, "ROOST_TOKEN": server.admin.token}
    return Reader(tmp_path, server.environment | signed_in)


@pytest.fixture
async def helper(admin, model):
    return await admin.running_instance(displayName="Helper", config=model.config())


async def test_getting_started(server, origin, reader, model):
    del reader.environment["ROOST_TOKEN"]
    scripted = f"add anthropic --url {model.url} --api openai-chat-completions"
    places = {DEFAULT_URL: origin, "add anthropic": scripted}
    with reader.following("getting-started.md", places):
        reader.skip("pipx install")  # tests/system/test_install.py covers an installation
        await reader.run("roost login", (server.data_dir / "admin-password").read_text())
        await reader.run("roost providers add", "sk-ant-the-readers-key")
        assert "Unscripted." in await reader.run("roost chat")
        assert model.unscripted.headers[-1]["authorization"] == "Bearer sk-ant-the-readers-key"
        listed = json.loads(await reader.run("roost tokens create"))["data"]["instances"]
        assert listed["nodes"] == [{"name": "helper", "status": "RUNNING"}]


async def test_add_a_colleague(admin, origin, reader, helper):
    with reader.following("how-to/add-a-colleague.md", {PUBLIC_URL: origin, "ADAS_ID": ""}):
        await reader.run("roost users add", PASSWORD)
        ada = await admin.login("ada")
        reader.replacements["ADAS_ID"] = ada.user["id"]

        del reader.environment["ROOST_TOKEN"]
        assert "Unscripted." in await reader.run("roost login", PASSWORD)
        assert await ada("{ sessions { totalCount } }") == {"totalCount": 1}

        reader.environment["ROOST_TOKEN"] = admin.token
        await reader.run("setQuota")
        quotas = await admin("{ quotas { nodes { monthlyCostUsd user { username } } } }")
        (quota,) = quotas["nodes"]
        assert (Decimal(quota["monthlyCostUsd"]), quota["user"]["username"]) == (50, "ada")

        await reader.run("roost users revoke")
        assert await ada.instance(helper) is None


async def test_use_a_local_model(admin, reader, helper, model):
    places = {"http://localhost:11434": model.url.removesuffix("/v1")}
    with reader.following("how-to/use-a-local-model.md", places):
        await reader.run("roost providers add")
        assert "Unscripted." in await reader.run("updateAgent")
    assert model.unscripted.bodies[-1]["model"] == "qwen3:8b"
    assert await admin.instance(helper, "agents { toolSet }") == {"agents": [{"toolSet": "LEAN"}]}
    config = json.loads((admin.server.folder(helper) / "openclaw.json").read_text())
    assert config["models"]["providers"]["ollama"]["models"][0]["contextWindow"] == 32768


async def test_move_openclaw_in(admin, reader, model):
    files = {"openclaw.json": model.config("a-key-of-mine"), "workspace/MEMORY.md": "Likes tea."}
    write_tree(reader.home / ".openclaw", files)
    with reader.following("how-to/move-openclaw-in.md"):
        assert "TEST_API_KEY" in await reader.run("--dry-run")
        assert await admin.instance("keeper") is None
        assert "keeper is running." in await reader.run("roost import", "y\n")
        assert re.search("(?s)TEST_API_KEY.*Likes tea.*Unscripted", await reader.run("roost cp"))


async def test_add_a_skill_or_mcp_server(admin, reader, helper):
    async with serve_weather() as weather:
        reader.environment["WEATHER_TOKEN"] = weather.token
        places = {"https://weather.example.com/mcp": weather.url}
        with reader.following("how-to/add-a-skill-or-mcp-server.md", places):
            await reader.run("roost skills add")
            tested = json.loads(await reader.run("createMcpServer"))["testMcpServer"]
    assert (tested["error"], tested["tools"][0]) == (None, {"nameForAgents": "weather__forecast"})
    assert await admin.instance(
        helper, "installedSkills { skill { name } } mcpServers { name }"
    ) == {
        "installedSkills": [{"skill": {"name": "release-notes"}}],
        "mcpServers": [{"name": "weather"}],
    }


async def test_run_unattended_work(admin, origin, reader, helper, model):
    answers = {"planner": [["A plan"]], "coder": [["A script"]]}
    script = loop_script(model, reviewer=[["VERDICT: APPROVED"]], **answers)
    places = {PUBLIC_URL: origin, 'goal: "': f'goal: "{script.prompt} '}
    with reader.following("how-to/run-unattended-work.md", places):
        assert "Unscripted." in await reader.run("roost schedules create")

        await reader.run("createWebhook")
        assert "Alerts" in await reader.run("curl")
        (task,) = (await admin("{ tasks(first: 1) { nodes { role prompt } } }"))["nodes"]
        assert task["role"] == "reviewer"
        assert task["prompt"].startswith('Explain this alert: "The disk is 95% full."')

        async def has_ended():
            return (await admin.node("Loop", reader.environment["LOOP"], "endedAt"))["endedAt"]

        await reader.run("startLoop")
        await eventually(has_ended)
        loop = json.loads(await reader.run("outcome"))["loop"]
        assert (loop["status"], loop["outcome"]) == ("COMPLETED", "APPROVED")


def printed_unit():
    (unit,) = blocks_of("how-to/serve-a-team.md", "ini")
    return unit.replace("/opt/roost/bin", str(Path(ROOST).parent))


def test_systemd_has_no_complaint_about_the_unit(tmp_path):
    (unit := tmp_path / "roost.service").write_text(printed_unit())
    command = [require_program("systemd-analyze"), "verify", unit]
    done = subprocess.run(command, capture_output=True, text=True)
    # A misspelt key is only a warning, and the machine's other units may have warnings too.
    assert (done.returncode, unit.name in done.stderr) == (0, False), done.stderr


async def test_serve_a_team(new_server, tmp_path):
    server, nginx, certificate = new_server(), Nginx(), tmp_path / "roost.crt"
    make_certificate(certificate, "roost.test")
    url = f"https://127.0.0.1:{nginx.port}"
    unit = replaced(printed_unit(), {PUBLIC_URL: url, "8000": str(server.port)})
    (block,) = blocks_of("deploy.md", "nginx")
    ports = {"listen 443": f"listen 127.0.0.1:{nginx.port}", ":8000": f":{server.port}"}
    trust = {"CURL_CA_BUNDLE": str(certificate), "SSL_CERT_FILE": str(certificate)}
    reader = Reader(tmp_path, server.environment | trust)
    places = {
        PUBLIC_URL: url,
        "sudo -iu roost /opt/roost/bin/": "",
        "sudo cat /var/lib/roost": "cat ~",
    }

    with reader.following("how-to/serve-a-team.md", places), server.log_file.open("w") as log:
        reader.skip("useradd")
        reader.skip("systemctl")
        server.process = subprocess.Popen(
            shlex.split(re.search("^ExecStart=(.*)", unit, re.M)[1]),
            env=reader.environment | dict(re.findall(r"^Environment=(\w+)=(.*)", unit, re.M)),
            cwd="/",
            stdout=log,
            stderr=log,
        )
        await eventually(lambda: "Roost has started." in server.log or server.process.poll())
        async with nginx.running(tmp_path, replaced(block, ports | {"/etc/ssl": str(tmp_path)})):
            printed = await reader.run("roost doctor")
            assert '"status":"healthy"' in printed, server.log
            await reader.run("roost login", printed.split()[-1])
    assert url in (tmp_path / ".config/roost/login.json").read_text()
    assert await server.stop() == 0  # or systemd would call the stop a failure


async def test_upgrade(server, admin, reader, helper):
    async def start():
        await server.start()
        # Until the agent has answered, the status may be the one from before the stop.
        assert (await admin.ask(helper, "Are you back?"))["content"] == "Unscripted."
        await admin.wait_for_status(helper, "RUNNING")

    note = server.folder(helper) / "workspace/note.txt"
    note.write_text("Before")
    with reader.following("how-to/upgrade.md"):
        await server.stop()
        await reader.run("roost backup")
        reader.skip("pipx install")
        await start()
        assert re.search("helper.*running", await reader.run("roost doctor"), re.I)

        note.write_text("After")
        await admin.mutate("updateInstance", "id", id=helper, displayName="After")
        await server.stop()
        await reader.run("roost restore")
    await start()
    assert await admin.instance(helper, "displayName") == {"displayName": "Helper"}
    assert note.read_text() == "Before"


async def test_troubleshoot(server, admin, origin, reader, helper, model):
    former_password = (server.data_dir / "admin-password").read_text().strip()
    provider = {"name": "anthropic", "baseUrl": model.url, "apiKey": "sk-ant-the-readers-key"}
    await admin.mutate("createModelProvider", "id", **provider)
    with reader.following("how-to/troubleshoot.md", {DEFAULT_URL: origin}):
        assert re.search('(?s)database.*"status":"healthy"', await reader.run("roost doctor"))

        password = (await reader.run("roost reset-password")).split()[-1]
        assert (await admin.login("admin", password)).user["username"] == "admin"
        assert (await refused(admin.login("admin", former_password))).code == "UNAUTHENTICATED"

        assert re.search("helper.*running", await reader.run("roost logs"), re.I)
        model.other_requests.clear()
        await reader.run("roost providers test")
        assert [request.path for request in model.other_requests] == ["/v1/models"]
