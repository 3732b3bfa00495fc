"""The client's commands, as real processes."""

import json
import re
import signal
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st

from roost.client.api import SIGNED_OUT, ApiError
from roost.client.login import tidy_url
from roost.client.output import CommandError, escape_controls
from tests.support.api import PASSWORD, refused, unique
from tests.support.client import Client
from tests.support.commands import roost
from tests.support.model import Fail, Hold, Tool
from tests.support.proxy import proxy_to
from tests.support.waiting import eventually
from tests.support.work import roost_tool

pytestmark = pytest.mark.databases("sqlite")

TRICK = "\x1b]52;c;ZXZpbA==\x07\x9b2J"


@pytest.fixture
def cli(fake_bot, tmp_path):
    return Client(tmp_path, ROOST_URL=fake_bot.server.url, ROOST_TOKEN=fake_bot.api.token)


async def test_from_signing_in_to_deleting_an_instance(server, admin, model, tmp_path):
    _, owner = await admin.new_workspace()
    cli, name, username = Client(tmp_path), unique("bot"), owner.user["username"]
    assert "roost login" in (await cli("status", code=3, ROOST_URL=server.url)).stderr
    await cli("login", f"127.0.0.1:{server.port}", "-u", username, stdin=f"{PASSWORD}\n")
    assert (tmp_path / "roost/login.json").stat().st_mode & 0o777 == 0o600
    await cli("instances", code=3, ROOST_URL=f"http://localhost:{server.port}")

    created = await cli("instances", "create", name, "--json")
    server.instances.append(json.loads(created.stdout)["id"])
    assert (json.loads(created.stdout)["status"], "Creating…" in created.stderr) == (
        "RUNNING",
        True,
    )
    assert re.search(rf"\n{name}  Team-\w+  RUNNING  CONNECTED\n", (await cli("instances")).stdout)
    completing = {
        "_ROOST_COMPLETE": "complete_bash",
        "COMP_WORDS": "roost logs bot-",
        "COMP_CWORD": "2",
    }
    assert (await cli(**completing)).stdout.split() == [name]
    await owner.mutate("setQuota", "id", monthlyTokens=1000)
    assert re.search(r"SSH: 1 connected.*\$0.00.*0% +OK", (await cli("status")).stdout, re.S)
    assert (await cli("instances", "stop", name)).stdout == f"{name} is stopped.\n"
    await cli("chat", name, "Hello?", code=5)
    await cli("instances", "delete", name, stdin="n\n", code=1)
    assert (await cli("instances", "delete", name, "-y")).stdout == f"{name} is deleted.\n"
    await cli("logs", name, code=4)
    await cli("logout")
    assert not (tmp_path / "roost/login.json").exists()


async def test_a_refused_token_asks_for_a_login_and_a_wrong_password_does_not(server, tmp_path):
    cli = Client(tmp_path, ROOST_URL=server.url, ROOST_TOKEN="revoked")
    events = "subscription { workspaceEvents { cursor } }"
    for command in (["status"], ["api", events]):  # over HTTP, and over a WebSocket
        assert SIGNED_OUT in (await cli(*command, code=3)).stderr
    wrong = await cli("login", "-u", unique("nobody"), stdin="wrong\n", code=3)
    assert "password is wrong" in wrong.stderr


@pytest.mark.parametrize(
    ("typed", "url"),
    [
        ("localhost.example.com", "https://localhost.example.com"),
        ("localhost-roost:8000", "https://localhost-roost:8000"),
        ("127.0.0.1.example.com/graphql", "https://127.0.0.1.example.com"),
        (" LocalHost:8000/ ", "http://LocalHost:8000"),
        ("127.0.0.2", "http://127.0.0.2"),
        ("[::1]:8000", "http://[::1]:8000"),
        ("HTTPS://example.com/roost/graphql/", "https://example.com/roost"),
        ("http://example.com", "http://example.com"),
    ],
)
def test_only_this_machine_gets_plain_http_unasked(typed, url):
    assert tidy_url(typed) == url


@pytest.mark.parametrize(
    "typed", ["htps://example.com", "wss://example.com", "localhost:1@example.com", "a:b", "[", "/"]
)
def test_an_unclear_address_is_refused(typed):
    with pytest.raises(CommandError, match="Write the server's address"):
        tidy_url(typed)


@given(st.lists(st.sampled_from(["localhost", "127.0.0.1", "[::1]", "example", *".:@/-1 #"])))
def test_no_address_without_a_scheme_leads_elsewhere_in_plain_text(pieces):
    with suppress(CommandError):
        url = urlsplit(tidy_url("".join(pieces)))
        if url.scheme != "https":
            assert url.hostname == "localhost" or ip_address(url.hostname).is_loopback


def test_a_sign_out_is_known_by_its_code_whatever_the_message():
    def shown(message, **extensions):
        return str(ApiError({"message": message, "extensions": extensions}))

    assert shown("Expired.", code="UNAUTHENTICATED") == SIGNED_OUT
    assert shown("Do not sign in.", code="UNAUTHENTICATED", reason="BANNED") == "Do not sign in."
    assert shown("Sign in as an owner.", code="FORBIDDEN") == "Sign in as an owner."


async def test_a_chat_streams_and_an_agent_cannot_steer_the_terminal(cli, fake_bot, model):
    script = model.script(f"One{TRICK}", Tool("print", {"hex": f"{TRICK}\n".encode().hex()}), "Two")
    done = await cli("chat", fake_bot.id, "--new", stdin=script.prompt)
    assert done.stdout == "One\\x1b]52;c;ZXZpbA==\\x07\\x9b2J\nTwo\n"
    assert re.fullmatch("→ print .*\n✓ printed\n", done.stderr)
    log = (await cli("logs", fake_bot.id)).stdout
    assert ("ZXZpbA" in log, "\x1b" in log) == (True, False)
    failed = await cli("chat", fake_bot.id, model.script(Fail()).prompt, "--json", code=1)
    assert json.loads(failed.stdout.splitlines()[-1])["turnStatus"] == "FAILED"


async def test_a_chat_asks_resumes_and_cancels(cli, fake_bot, model):
    question = roost_tool("ask_user", question="Which?", options=["Tea", "Coffee"])
    asking = model.script(question, "Before", hold := Hold(), " and after.")
    endless = model.script("On and on", Hold())
    async with (
        proxy_to(fake_bot.server.port) as proxy,
        cli.on_terminal(
            "chat", fake_bot.id, "--new", ROOST_URL=f"127.0.0.1:{proxy.port}"
        ) as screen,
    ):
        await screen.shows("> ")
        screen.type(f"{asking.prompt}\r")
        await screen.shows("[1] Tea  [2] Coffee")
        screen.type("2\r")
        await screen.shows("Before")
        proxy.cut(refuse=True)
        hold.release()
        await screen.shows("Trying again")
        proxy.mend()
        await screen.shows("> ", 2)
        assert (screen.text.count("Before"), screen.text.count(" and after.")) == (1, 1)
        assert "Coffee" in asking.tool_results()[0]

        screen.type(f"{endless.prompt}\r")
        await screen.shows("On and on")
        screen.type("\x03")
        await screen.shows("> ", 3)
        await eventually(lambda: endless.hung_up)
        screen.type("\x04")
        assert await screen.process.wait() == 0


async def test_a_shell_can_be_left_and_taken_up_again(cli, fake_bot):
    async with cli.on_terminal("shell", fake_bot.id) as screen:
        screen.type("kept=42; echo said-$kept\r")
        await screen.shows("said-42")
        screen.type("\x1d")
        await screen.shows("--attach term_")
        assert await screen.process.wait() == 0
    terminal = re.search(r"term_\w+", screen.text)[0]
    done = await cli("shell", fake_bot.id, "--attach", terminal, stdin="exit $kept\n", code=42)
    assert "said-42" in done.stdout


async def test_following_a_log_ends_on_an_interrupt(cli, fake_bot):
    async with cli.on_terminal("logs", fake_bot.id, "-f", "--tail", "1000") as screen:
        await screen.shows("[gateway] ready")
        screen.process.send_signal(signal.SIGINT)
        assert await screen.process.wait() == 130


async def test_a_lost_password_is_replaced_beside_the_running_server(server, admin):
    _, user = await admin.new_workspace()
    password = (await roost(server, "reset-password", user.user["username"])).split()[-1]
    await refused(user("{ viewer { id } }"))
    assert await user.login(user.user["username"], password)
    ((stored,),) = server.sql("SELECT password_hash FROM users WHERE id = $1", user.user["id"])
    assert "m=8192," in stored  # as ROOST_PASSWORD_HASH_MIB has it


@given(st.text(st.characters(max_codepoint=0x2100)))
def test_printed_text_has_no_control_characters(text):
    assert not re.search("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202e]", escape_controls(text))
