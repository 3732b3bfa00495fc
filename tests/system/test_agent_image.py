"""The agent image's entry point, sshd config and probe, run with real OpenSSH as user 1000."""

import asyncio
import json
import zipfile
from contextlib import asynccontextmanager, closing
from types import SimpleNamespace
from urllib.parse import urlsplit

import asyncssh
import pytest

from roost.settings import load_settings
from services.adapters.gateway.client import Gateway
from services.adapters.gateway.history import look_up_run
from services.adapters.gateway.runs import Run, RunRequest, prepare_run, read_reply, session_key
from services.adapters.gateway.updates import Result
from services.adapters.openclaw.config import render_config
from services.adapters.openclaw.package import DESKTOP_PORT, EXIT_CODE_INVALID_CONFIG, GATEWAY_PORT
from services.adapters.openclaw.plugins import config_for_companion
from services.adapters.ssh.connection import SSH_USER, connect
from services.adapters.ssh.errors import SshRefusedError
from services.adapters.ssh.http import HttpExchange
from services.adapters.ssh.keys import public_key_of
from services.common.concurrency import Supervisor
from services.common.errors import ForbiddenError
from services.common.limits import Limits
from services.common.loose_json import Json
from services.common.rate_limits import RateLimits
from services.common.redaction import Redactor
from services.remote.terminal_host import LOGIN
from services.tool_server.server import ToolServer
from tests.support.agent_image import (
    IMAGE_SOURCE,
    SSH_PORT,
    AgentContainer,
    install_openclaw,
    instructions,
)
from tests.support.model import Tool
from tests.support.processes import children_named, those_where
from tests.support.programs import require_program
from tests.support.waiting import eventually

CREDENTIALS = {"TEST_API_KEY": "key-for-the-model-alone"}
REVERSE_PORT = 18790
PROXY = dict.fromkeys(("HTTP_PROXY", "HTTPS_PROXY"), f"http://127.0.0.1:{REVERSE_PORT}")
PROXY |= {"NO_PROXY": "127.0.0.1, localhost"}
PROXY |= {name.lower(): value for name, value in PROXY.items()}

# It is live at once, ready when told, and leaves with a code that nothing else would give.
STAND_IN = """#!/usr/bin/env node
const { existsSync } = require("fs");
process.on("SIGTERM", () => {
  console.error("asked to stop");
  if (!process.env.IGNORE_SIGTERM) process.exit(42);
});
require("http")
  .createServer((request, response) => {
    const passes = request.url === "/healthz" || existsSync("/tmp/ready");
    response.writeHead(passes ? 200 : 503).end();
  })
  .listen(Number(process.argv.at(-1)), "127.0.0.1", () => console.log("standing in"));
"""


@asynccontextmanager
async def log_in(container, port=SSH_PORT):
    identity = container.identity
    async with (
        container.dial(port) as sock,
        asyncssh.connect(
            sock=sock,
            username=SSH_USER,
            client_keys=[asyncssh.import_private_key(identity.client_key)],
            known_hosts=([asyncssh.import_public_key(identity.host_public_key)], [], []),
            config=None,
            agent_path=None,
        ) as connection,
    ):
        yield connection


async def may_log_in(container, identity):
    try:
        async with connect(container.dial, identity):
            return True
    except SshRefusedError:
        return False


async def probe(container, kind):
    return (await container.run("agent-probe", kind)).returncode


def process_of(container, program):
    [entrypoint] = container.init.children()
    [process] = those_where(lambda each: program in " ".join(each.cmdline()), entrypoint.children())
    return process


@pytest.fixture
def new_container(tmp_path_factory):
    containers = []

    def make(openclaw=STAND_IN, **options):
        containers.append(AgentContainer(tmp_path_factory.mktemp("agent"), openclaw, **options))
        return containers[-1]

    yield make
    for container in containers:
        container.close()


async def started(container):
    container.start()
    await container.wait_for_log("Server listening on")
    await container.wait_for_log("standing in")
    return container


@pytest.fixture
async def container(new_container):
    return await started(new_container(environment=CREDENTIALS))


@pytest.fixture
async def ssh(container):
    async with log_in(container) as connection:
        yield connection


@pytest.mark.real
async def test_roost_chats_with_the_real_openclaw_through_the_real_sshd(new_container, model):
    def config(**more):
        text = model.config("${TEST_API_KEY}", **more)
        overlay = config_for_companion(Json(), shares_host=False)
        return render_config(text, CREDENTIALS, shares_host=False, overlay=overlay).text

    openclaw = await install_openclaw(load_settings().cache_dir)
    container = new_container(openclaw, config=config(), environment=CREDENTIALS)
    container.start()
    await container.wait_until_ready()
    assert await probe(container, "live") == 0

    command = "git init -q && git status -s && (id -un; npm prefix --global) > made-by.txt"
    # Without `yieldMs`, OpenClaw would leave a slow command running in the background.
    script = model.script(Tool("exec", {"command": command, "yieldMs": 120_000}), "It is written.")
    run = Run(session_key("main", "chat"), "first-turn")
    async with (
        container.lend_port(urlsplit(model.url).port),
        connect(container.dial, container.identity) as link,
        Supervisor() as tasks,
    ):
        enough_to_list_tools = SimpleNamespace(rate_limits=RateLimits(Limits()), name="instance")
        tools = ToolServer(enough_to_list_tools, enough_to_list_tools, Redactor(), None)

        async def answer(tunnel):
            with closing(tunnel):
                exchange = HttpExchange(tunnel)
                await exchange.read_head()
                await tools.answer(exchange)

        await link.listen(REVERSE_PORT, lambda tunnel: tasks.spawn("tools", answer(tunnel)))
        gateway = await Gateway.open(await link.open_tunnel(GATEWAY_PORT), container.gateway_token)
        tasks.spawn("listen to the gateway", gateway.listen())
        replies = []
        params = await prepare_run(gateway, run, RunRequest(script.prompt, "You hoot."))
        with gateway.request("agent", params, replies.append):
            ending = await eventually(lambda: replies and read_reply(replies[-1])[0], 180)
        assert ending.result is Result.ANSWERED, ending
        assert (await look_up_run(gateway, run)).steps[-1].text == "It is written."
        assert "roost__create_todo" in script.tool_names()
        assert "You hoot." in script.system_prompt()
        assert "extraSystemPrompt" not in params  # the companion plugin has added it
        assert script.headers[0]["authorization"] == f"Bearer {CREDENTIALS['TEST_API_KEY']}"

        async def has_taken_up_the_new_config():
            state = await gateway.call("config.get")
            denied = [tool.value for tool in state["config"]["tools"]["deny"]]
            is_live = state["appliedConfigHash"].value == state["configRevisionHash"].value
            return "web_fetch" in denied and is_live

        container.set_config(config(tools={"deny": ["web_fetch"]}))
        await eventually(has_taken_up_the_new_config, 60)

    async with log_in(container) as ssh:
        async with ssh.start_sftp_client() as sftp, sftp.open("made-by.txt") as file:
            assert await file.read() == "agent\n/home/linuxbrew/.linuxbrew\n"
        assert gateway.version in (await ssh.run("openclaw --version", check=True)).stdout

    container.init.terminate()
    assert await container.exit_code() == 0
    records = [json.loads(line) for line in container.log.splitlines() if line.startswith("{")]
    assert any("SIGTERM" in record["message"] for record in records)
    assert "Accepted publickey for agent" in container.log
    assert container.errors == ""


async def test_commands_get_the_paths_and_no_credentials(container, ssh):
    environment = (await ssh.run("env", check=True)).stdout
    assert {
        "OPENCLAW_STATE_DIR=/data/state",
        "OPENCLAW_CONFIG_PATH=/etc/openclaw/openclaw.json",
        "OPENCLAW_WORKSPACE_DIR=/data/workspace",
    } <= set(environment.splitlines())
    assert CREDENTIALS["TEST_API_KEY"] not in environment
    assert container.gateway_token not in environment
    assert "proxy" not in environment.lower()
    found = await ssh.run("id -u; command -v openclaw", check=True)
    assert found.stdout.split() == ["1000", "/usr/local/bin/openclaw"]


async def test_commands_and_terminals_inherit_the_proxy(new_container):
    variables = PROXY | {"no_proxy": r"""a "b" 'c' \" \\ #$d"""}
    container = await started(new_container(environment=variables))
    async with log_in(container) as ssh:
        for terminal in (None, "xterm"):
            printed = (await ssh.run("env", term_type=terminal, check=True)).stdout.splitlines()
            assert {f"{name}={value}" for name, value in variables.items()} <= set(printed)


async def run_without_variables(container, script):
    """Run a script with PATH and HOME alone, since OpenClaw withholds tools' variables."""
    bare = 'exec env -i "PATH=$PATH" "HOME=$HOME" sh -ec "cd /data/workspace; $0"'
    done = await container.run("sh", "-c", bare, script)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


async def test_git_commits_in_a_workspace_that_root_owns(container):
    require_program("/usr/bin/git")
    script = "git init -q; touch notes; git add .; git commit -qm First; git log --format=%s"
    assert await run_without_variables(container, script) == ["First"]


async def test_npm_installs_a_program_on_the_tools_volume(container):
    package = {"name": "hoot", "version": "1.0.0", "bin": "hoot.js"}
    workspace = container.root / "data/workspace"
    (workspace / "package.json").write_text(json.dumps(package))
    (workspace / "hoot.js").write_text("#!/usr/bin/env node\nconsole.log(__filename)")
    script = "npm install --global --install-links --offline --silent .; hoot"
    [path] = await run_without_variables(container, script)
    assert path.startswith("/home/linuxbrew/.linuxbrew/")


async def test_the_programs_beside_node_work_as_openclaw_puts_them_first_on_path(container):
    script = 'for program in /opt/node/bin/*; do "$program" --version; done'
    assert len(await run_without_variables(container, script)) == 4


async def test_pip_installs_a_program_on_the_tools_volume_or_in_a_venv(container):
    require_program("/usr/bin/pip")
    files = {
        "METADATA": "Metadata-Version: 2.1\nName: hoot\nVersion: 1",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true",
        "entry_points.txt": "[console_scripts]\nhoot = hoot:main",
        "RECORD": "",
    }
    with zipfile.ZipFile(container.root / "data/workspace/hoot-1-py3-none-any.whl", "w") as wheel:
        wheel.writestr("hoot.py", "import os\ndef main(): print(os.path.realpath(__file__))")
        for name, text in files.items():
            wheel.writestr(f"hoot-1.dist-info/{name}", text)
    install = "install --quiet --no-index *.whl"
    # The venv borrows the system's pip, since its own copy takes seconds to make.
    venv = f"python3 -m venv --without-pip env; pip --python env/bin/python {install}; env/bin/hoot"
    outside, inside = await run_without_variables(container, f"pip {install}; hoot; {venv}")
    assert outside.startswith("/home/linuxbrew/.linuxbrew/")
    assert inside.startswith("/data/workspace/env/")


def test_the_image_installs_what_these_tests_take_from_the_machine_and_fonts_for_all_scripts():
    # The first RUN is in the stage that the final image is made from.
    packages = set(instructions(IMAGE_SOURCE / "Dockerfile", "RUN")[0].split())
    assert {"git", "python3-pip", "python3-venv", "fonts-noto-cjk", "fonts-noto-core"} <= packages


async def test_a_terminal_can_be_interrupted(ssh):
    async with ssh.create_process("tty; exec cat", term_type="xterm") as terminal:
        assert (await terminal.stdout.readline()).startswith("/dev/pts/")
        terminal.stdin.write("ready\n")
        for _ in ("the terminal's echo", "cat's, by when the shell has made way for it"):
            assert (await terminal.stdout.readline()).strip() == "ready"
        terminal.stdin.write("\x03")
        assert (await terminal.wait(timeout=30)).exit_signal[0] == "INT"


async def test_roosts_terminal_leaves_no_process_when_its_connection_dies(container):
    def sleepers():
        return children_named(container.init, "sleep", recursive=True)

    async with (
        connect(container.dial, container.identity) as link,
        link.shell(LOGIN, 80, 24) as shell,
    ):
        shell.write(b"nohup sleep 600 & sleep 600\r")
        await eventually(lambda: len(sleepers()) == 2)
        shell.write(b"\x03")
        await eventually(lambda: len(sleepers()) == 1)
    await eventually(lambda: not sleepers())


async def test_roosts_files_stay_in_the_workspace(container):
    async def content():
        yield b"whole"

    (container.root / "data/workspace/out").symlink_to("/data/state")
    async with connect(container.dial, container.identity) as link, link.files() as files:
        await files.write("new/draft", content())
        moved = await files.move("new/draft", "final")
        assert [chunk async for chunk in files.read(moved)] == [b"whole"]
        for escape in (files.entries("out"), files.write("out/planted", content())):
            with pytest.raises(ForbiddenError):
                await escape


async def test_the_desktop_has_a_browser_that_uses_the_proxy(new_container):
    require_program("Xvnc")
    container = await started(new_container(environment={"AGENT_DESKTOP": "on"} | PROXY))
    asked = set()

    async def proxy(reader, writer):
        with closing(writer):
            asked.add((await reader.readline()).decode().partition(" HTTP/")[0])

    async def browser_answers():
        return not (await container.run("curl", "-sf", "127.0.0.1:9222/json/version")).returncode

    await eventually(browser_answers, 90)
    async with connect(container.dial, container.identity) as link:
        assert (await (await link.open_tunnel(DESKTOP_PORT)).read()).startswith(b"RFB ")
    async with log_in(container) as ssh:
        await ssh.start_server(lambda *_: proxy, "127.0.0.1", REVERSE_PORT)
        for page in ("http://plain.test/", "https://secure.test/"):
            await container.run("curl", "-X", "PUT", f"127.0.0.1:9222/json/new?{page}")
        wanted = {"GET http://plain.test/", "CONNECT secure.test:443"}
        await eventually(lambda: wanted <= asked)
    container.init.terminate()
    assert await container.exit_code() == 42


async def test_sftp_starts_in_the_workspace(container, ssh):
    async with ssh.start_sftp_client() as sftp, sftp.open("notes.txt", "w") as file:
        await file.write("Grüße")
    assert (container.root / "data/workspace/notes.txt").read_text() == "Grüße"


@pytest.mark.parametrize("port", [SSH_PORT, REVERSE_PORT])
async def test_forwards_reach_the_gateway_alone(ssh, port):
    _, to_gateway = await ssh.open_connection("127.0.0.1", GATEWAY_PORT)
    to_gateway.close()
    with pytest.raises(asyncssh.ChannelOpenError) as refusal:
        await ssh.open_connection("127.0.0.1", port)
    assert refusal.value.code == asyncssh.OPEN_ADMINISTRATIVELY_PROHIBITED


async def test_one_reverse_forward_is_allowed(container, ssh):
    def greet(_, writer):
        writer.write(b"from Roost")
        writer.close()

    await ssh.start_server(lambda *_: greet, "127.0.0.1", REVERSE_PORT)
    async with container.dial(REVERSE_PORT) as sock:
        assert await asyncio.get_running_loop().sock_recv(sock, 100) == b"from Roost"


async def test_other_reverse_forwards_are_refused(ssh):
    for address, port in [("127.0.0.1", REVERSE_PORT + 1), ("0.0.0.0", REVERSE_PORT)]:
        with pytest.raises(asyncssh.ChannelListenError):
            await ssh.start_server(lambda *_: None, address, port)
    with pytest.raises(asyncssh.ChannelListenError):
        await ssh.start_unix_server(lambda: None, "/tmp/forward.sock")


async def test_only_keys_are_offered(container):
    async with container.dial() as sock:
        methods = await asyncssh.get_server_auth_methods(sock=sock, username=SSH_USER, config=None)
    assert methods == ["publickey"]


async def test_keys_are_swapped_under_the_running_sshd(container, ssh):
    old, new = container.identity, container.new_identity()
    assert not await may_log_in(container, new)
    container.authorize(old, new)
    assert [await may_log_in(container, key) for key in (old, new)] == [True, True]
    container.authorize(new)
    assert [await may_log_in(container, key) for key in (old, new)] == [False, True]
    assert (await ssh.run("echo still open")).stdout == "still open\n"


async def test_a_key_in_the_agents_home_does_not_count(container, ssh):
    own = container.new_identity()
    key = public_key_of(own.client_key)
    await ssh.run("mkdir ~/.ssh && cat > ~/.ssh/authorized_keys", input=key, check=True)
    assert not await may_log_in(container, own)


async def test_the_ssh_folder_and_address_can_be_moved(new_container):
    moved = {"AGENT_SSH_DIR": "/etc/other keys", "AGENT_SSH_LISTEN": "127.0.0.1:2200"}
    container = await started(new_container(environment=moved, ssh_dir="etc/other keys"))
    async with log_in(container, 2200) as ssh:
        assert (await ssh.run("echo $SSH_CONNECTION")).stdout.split()[-1] == "2200"
    assert await probe(container, "live") == 0


async def test_probes_ask_the_gateway_and_leave_no_log(container):
    assert (await probe(container, "live"), await probe(container, "ready")) == (0, 1)
    (container.root / "tmp/ready").touch()
    assert await probe(container, "ready") == 0
    assert await probe(container, "well") == 2
    assert "Connection" not in container.log


async def test_a_frozen_gateway_is_not_live(container):
    gateway = process_of(container, "openclaw gateway")
    gateway.suspend()
    assert await probe(container, "live") == 1
    gateway.resume()
    assert await probe(container, "live") == 0


async def test_sigterm_reaches_the_gateway_and_its_code_comes_back(container):
    container.init.terminate()
    assert await container.exit_code() == 42
    assert "asked to stop" in container.log
    assert container.errors == ""


@pytest.mark.parametrize(
    ("end", "code"), [("exit 78", EXIT_CODE_INVALID_CONFIG), ("kill -KILL $$", 137)]
)
async def test_the_container_ends_as_the_gateway_did(new_container, end, code):
    container = new_container(f"#!/bin/sh\n{end}\n")
    container.start()
    assert await container.exit_code() == code


async def test_the_container_ends_with_sshd_even_if_the_gateway_will_not(new_container):
    container = await started(new_container(environment={"IGNORE_SIGTERM": "1"}))
    process_of(container, "sshd").kill()
    await container.wait_for_log("asked to stop")
    failed = await container.run("agent-probe", "live")
    assert (failed.returncode, failed.stderr) == (1, "sshd is not listening on port 2222.\n")
    assert await container.exit_code() == 1
    assert "sshd has ended" in container.log


async def test_a_missing_secret_is_named(new_container):
    container = new_container(environment={"AGENT_SSH_DIR": "/etc/nothing"})
    container.start()
    assert await container.exit_code() == 1
    assert "/etc/nothing/host_key cannot be read" in container.log


async def test_orphans_are_reaped(container, ssh):
    await ssh.run("tail -f /dev/null >/dev/null 2>&1 &", check=True)
    [orphan] = await eventually(lambda: children_named(container.init, "tail"))
    orphan.kill()
    await eventually(lambda: not orphan.is_running())  # a zombie still counts as running
