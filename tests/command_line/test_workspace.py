"""`roost users`, `tokens`, `credentials` and `providers`."""

import re
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.api import PASSWORD, Api, refused, unique
from tests.support.client import ForkedClient
from tests.support.waiting import eventually

pytestmark = pytest.mark.databases("sqlite")


async def test_a_colleague_is_added_granted_and_removed(team, owner, name, admin, tmp_path):
    ada, root = unique("ada"), ForkedClient(tmp_path, admin)
    assert "no instance nope" in await owner.error(4, "users", "add", ada, "--grant", "nope")
    assert "has no password" in await owner.error(2, "users", "add", ada)
    assert "8" in await owner.error(2, "users", "add", ada, stdin="short\n")
    # The administrator has another workspace, so this one is known from the instance.
    await root("users", "add", ada, "--grant", name, stdin=f"{PASSWORD}\r\n".encode("utf-16"))
    member = ForkedClient(tmp_path, await admin.login(ada))
    assert name in await member.out("instances")
    assert re.search(rf"\n{ada} +- +no +no +member of Team-\w+\n", await owner.out("users"))
    assert [user["username"] for user in await member.json("users")] == [ada]
    granted = await owner.out("users", "grants", "--user", ada.upper())
    assert granted.split() == ["USER", "INSTANCE", ada, name]
    await member("users", "add", unique("eve"), stdin=PASSWORD, code=3)

    await owner("users", "revoke", ada, name)
    assert await member.json("instances") == []
    await owner("users", "grant", ada, name)
    assert len(await owner.json("users", "grants", "--instance", name)) == 2
    assert (await owner.json("users", "set-role", ada, "OWNER"))["role"] == "OWNER"
    wrong = await member.error(2, "users", "password", stdin="wrong\nbattery staple\n")
    assert wrong == "The current password is wrong.\n"
    await member("users", "password", stdin=f"{PASSWORD}\nbattery staple\n")
    await admin.login(ada, "battery staple")
    await root("users", "password", ada, stdin=PASSWORD)

    assert "--yes" in await owner.error(1, "users", "remove", ada)
    await owner("users", "remove", ada, stdin="maybe\nY\n")
    await owner("users", "grant", ada, name, code=4)
    assert (
        await root.error(4, "users", "grant", ada, name)
        == f"{ada} is no member of this workspace.\n"
    )
    await root("users", "ban", ada, "-y")
    assert (await refused(admin.login(ada))).reason == "BANNED"
    await root("users", "unban", ada)
    await admin.login(ada)
    await root("users", "delete", ada, "-y")
    await root("users", "unban", ada, code=4)
    invited = await owner.json("users", "invite", f"{ada}@example.com", "--role", "owner")
    assert invited["email"] == f"{ada}@example.com"


async def test_a_secret_is_not_shown_as_it_is_typed(server, admin, tmp_path):
    workspace, owner = await admin.new_workspace()
    cli, username = ForkedClient(tmp_path, owner), unique("ada")
    async with cli.on_terminal("users", "add", username) as screen:
        for question in ("Password:", "Repeat"):
            await screen.shows(question)
            screen.type(f"{PASSWORD}\r")
        await screen.shows("roost users grant")
    assert PASSWORD not in screen.text
    await admin.login(username)
    async with cli.on_terminal("credentials", "set", "PEM_KEY") as screen:
        await screen.shows("Secret:")
        screen.type("first line\rsecond line")
        await screen.shows("has several lines")
    assert "first line" not in screen.text

    # An option before the command's name counts, or else is refused.
    root, title = ForkedClient(tmp_path, admin), (await admin.node("Workspace", workspace, "name"))
    await root("credentials", "--workspace", title["name"].lower(), "set", "EARLY", stdin="secret")
    assert "EARLY" in await cli.out("credentials")
    assert "no option --workspace" in await root.error(2, "users", "--workspace", "x", "ban", "y")


async def test_a_token_is_printed_once_and_revoked_by_name(server, admin, tmp_path):
    _, owner = await admin.new_workspace()
    cli = ForkedClient(tmp_path, owner)
    token = (await cli.out("tokens", "create", "CI", "--expires", "90d")).strip()
    assert await Api(server, token)("{ viewer { id } }") == {"id": owner.user["id"]}
    (listed,) = await cli.json("tokens")
    left = datetime.fromisoformat(listed["expiresAt"]) - datetime.now(UTC)
    assert timedelta(days=89) < left <= timedelta(days=90)
    past = await cli.error(2, "tokens", "create", "old", "--expires", "2020-01-31")
    assert past == "`--expires` must lie in the future.\n"
    twin = (await cli.json("tokens", "create", "CI"))["apiToken"]["id"]
    several = await cli.error(2, "tokens", "revoke", "ci", "-y")
    assert re.findall(r"tok_\w+", several) == [listed["id"], twin]
    await cli("tokens", "revoke", twin, "-y")
    await ForkedClient(tmp_path, admin)("tokens", "revoke", "ci", "--user", owner.user["id"], "-y")
    await refused(Api(server, token)("{ viewer { id } }"))


async def test_a_credential_comes_from_standard_input_alone(team, owner, name, server):
    for arguments in (["KEY", "hunter2"], ["KEY=hunter2"]):
        error = await owner.error(2, "credentials", "set", *arguments)
        assert ("never an argument" in error, "hunter2" in error) == (True, False)
    assert "has no secret" in await owner.error(2, "credentials", "set", "KEY")
    assert "`KEY` must be" in await owner.error(2, "credentials", "set", "1 2", stdin="secret")
    doubtful = await owner.error(2, "credentials", "set", "KEY", stdin=b"pass\xe8word")
    assert doubtful == "The secret is not UTF-8. Save it as that.\n"

    await owner("credentials", "set", "SHARED", "--policy", "ask", stdin="the-workspace-s-1234")
    await owner("credentials", "set", "SHARED", "--keep-value", "--description", "For deploys")
    await owner("credentials", "set", "PEM_KEY", "--instance", name, stdin="\ufeffone\r\ntwö\r\n")
    table = await owner.out("credentials", "--instance", name)
    assert re.search(
        r"PEM_KEY .* instance .*\nSHARED +\S*1234 +workspace +ASK .* For deploys\n", table
    )
    await eventually(
        lambda: "one\ntwö" in [e.get("PEM_KEY") for e in server.environments(team.instance)]
    )

    inherited = await owner.error(4, "credentials", "delete", "SHARED", "--instance", name, "-y")
    assert "Leave `--instance` out" in inherited
    await owner("credentials", "delete", "pem_key", "--instance", name, "-y")
    await owner("credentials", "delete", "SHARED", "-y")
    assert await owner.json("credentials", "--instance", name) == []


async def test_a_provider_is_added_tested_and_changed(server, admin, model, tmp_path):
    workspace, _ = await admin.new_workspace()
    root, key = ForkedClient(tmp_path, admin), unique("sk-revoked")
    model.revoked_keys.add(key)
    providers = ("providers", "--workspace", workspace)
    assert "Give `--url`." in await root.error(2, *providers, "add", "local")
    added = await root(*providers, "add", "local", "--url", model.url, "--with-key", stdin=key)
    assert (added.stdout, bool(added.stderr)) == ("Added local, with 0 models.\n", True)
    assert "local failed the test." in await root.error(1, *providers, "test", "local")
    await root(*providers, "update", "local", "--with-key", stdin="sk-a-good-key-5678\n")
    assert "local answered" in await root.out(*providers, "test", "Local")
    assert re.search(r"\nlocal +WORKSPACE +- +http\S+ +\S*5678 +[1-9]", await root.out(*providers))

    await root(*providers, "update", "local", "--model", "a:3b,b", "--context-window", 65536)
    await root(*providers, "update", "local", "--max-output-tokens", 512)
    rows = (await root.out(*providers, "models", "local")).splitlines()[1:]
    assert [row.split()[:3] for row in rows] == [
        [f"local/{m}", "65536", "512"] for m in ("a:3b", "b")
    ]
    moved = await root.error(2, *providers, "update", "local", "--url", "http://127.0.0.2:1")
    assert "Pass `--with-key` again." in moved
    await root(*providers, "update", "local", code=2)
    await root(*providers, "delete", "local", "-y")
    assert await root.json(*providers) == []
