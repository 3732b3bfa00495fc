"""The proxy, from a sandbox's terminal. The server's resolver is a stub, and every name leads to
the tests' own site."""

import json
import sys

import pytest

from tests.support.api import refused
from tests.support.programs import require_program
from tests.support.sandbox import shell
from tests.support.terminals import OUTPUT, open_terminal, type_in, until_shown
from tests.support.waiting import eventually

pytestmark = pytest.mark.databases("sqlite")

POLICY = "egress { mode allowedHosts privateHosts }"
HOSTS = "egressHosts { nodes { host port connections refusals refusal needsAdmin } }"


def set_policy(api, instance, **fields):
    return api.mutate("setEgressPolicy", POLICY, instanceId=instance, **fields)


def allow(api, instance, host, **fields):
    return api.mutate("allowEgressHost", POLICY, instanceId=instance, host=host, **fields)


def curl(team, arguments):
    require_program("curl")
    return shell(team.owner, team.instance, f"curl -sS {arguments}")


async def hosts_of(team, count):
    async def listed():
        nodes = (await team.member.instance(team.instance, HOSTS))["egressHosts"]["nodes"]
        attempts = sum(node["connections"] + node["refusals"] for node in nodes)
        return attempts == count and {node["host"]: node for node in nodes}

    return await eventually(listed)


async def test_a_tunnel_to_roosts_own_port_leads_to_roost(sandboxed):
    """As OpenClaw 2026.9.5 opens one for each model call."""
    tunnelled = "--noproxy '' --proxytunnel http://127.0.0.1:18790/mcp/mcp_none"
    assert await curl(sandboxed, tunnelled) == "The instance was given no such MCP server."


@pytest.mark.databases("sqlite", "postgres")
async def test_a_private_host_is_refused_until_an_administrator_allows_it(sandboxed, internet):
    owner, instance, admin = sandboxed.owner, sandboxed.instance, sandboxed.owner.server.admin
    host, cursor = f"wiki.private.test:{internet.port}", await owner.cursor_now()
    assert (await owner.instance(instance, POLICY))["egress"]["mode"] == "PUBLIC"
    assert await curl(sandboxed, "http://public.test/") == "Hello from public.test."
    assert "only an administrator" in await curl(sandboxed, f"http://{host}/")
    assert "403" in await curl(sandboxed, f"--proxytunnel http://{host}/")
    assert "Roost refuses" in await curl(sandboxed, f"-L public.test/redirect?to=http://{host}/")
    assert f"{host}/" not in internet.requests

    selection = "... on EgressRefused { instanceId host port }"
    (event,) = await owner.events_since(cursor, selection, 1, "EGRESS_REFUSED")
    assert (event["instanceId"], f"{event['host']}:{event['port']}") == (instance, host)
    listed = await hosts_of(sandboxed, 5)
    assert (listed["public.test"]["connections"], listed["public.test"]["refusal"]) == (2, None)
    assert (listed["wiki.private.test"]["refusals"], listed["wiki.private.test"]["needsAdmin"]) == (
        3,
        True,
    )

    await allow(owner, instance, host)
    assert "only an administrator" in await curl(sandboxed, f"http://{host}/")
    assert (await refused(allow(sandboxed.member, instance, "a.test"))).code == "FORBIDDEN"
    assert (await refused(allow(owner, instance, host, isPrivate=True))).code == "FORBIDDEN"
    assert (await refused(set_policy(owner, instance, mode="OPEN"))).code == "FORBIDDEN"
    processes = admin.server.runner_state(instance)
    await allow(admin, instance, host, isPrivate=True)
    for flags in ("", "--proxytunnel"):
        assert await curl(sandboxed, f"{flags} http://{host}/") == f"Hello from {host}."
    assert admin.server.runner_state(instance) == processes


async def test_an_allow_list_passes_only_its_hosts_and_cuts_what_it_no_longer_has(
    sandboxed, internet
):
    owner, instance = sandboxed.owner, sandboxed.instance
    typed = ["https://Docs.test/a/page", "*.cdn.test, api.test:8443"]
    policy = await set_policy(owner, instance, mode="ALLOW_LIST", allowedHosts=typed)
    assert policy["egress"]["allowedHosts"] == ["docs.test", "*.cdn.test", "api.test:8443"]
    for host in ("docs.test", "a.b.cdn.test", "api.test:8443"):
        assert (await curl(sandboxed, f"http://{host}/")).startswith("Hello from")
    for host in ("a.docs.test", "xcdn.test", "api.test", "docs.test:22"):
        assert "not on the instance's list" in await curl(sandboxed, f"http://{host}/")
    assert await curl(sandboxed, "-H 'Host: other.test' docs.test") == "Hello from docs.test."

    terminal = await open_terminal(owner, instance)
    async with owner.subscribe(OUTPUT, id=terminal) as stream:
        await type_in(owner, terminal, "curl -sN http://docs.test/endless; echo was''cut\r")
        await until_shown(stream, "begun")
        await set_policy(owner, instance, allowedHosts=[])
        await until_shown(stream, "wascut")


async def test_even_an_open_network_leads_neither_to_roost_nor_to_the_marketplace(
    sandboxed, internet
):
    server = sandboxed.owner.server
    await set_policy(server.admin, sandboxed.instance, mode="OPEN")
    host = f"host.roost.internal:{internet.port}"
    assert await curl(sandboxed, f"http://{host}/") == f"Hello from {host}."
    for name in ("host.roost.internal", "roost.private.test"):
        assert "own services" in await curl(sandboxed, f"http://{name}:{server.port}/graphql")
    assert "marketplace" in await curl(sandboxed, "http://clawhub.ai/")
    await allow(sandboxed.owner, sandboxed.instance, "clawhub.ai")
    assert await curl(sandboxed, "http://clawhub.ai/") == "Hello from clawhub.ai."


async def test_bodies_pass_whole_through_the_companys_proxy(sandboxed, internet):
    await shell(sandboxed.owner, sandboxed.instance, "head -c 5000000 /dev/urandom > large")
    for flags in ("", "--proxytunnel", "-H 'Transfer-Encoding: chunked'"):
        echo = json.loads(await curl(sandboxed, f"{flags} --data-binary @large upload.test/echo"))
        assert echo["size"] == 5_000_000
    assert {"POST http://upload.test/echo", "CONNECT upload.test:80"} <= set(internet.proxied)
    assert "Send CONNECT" in await curl(sandboxed, "-x $http_proxy ftp://upload.test/")


async def test_git_pip_and_npm_work(sandboxed):
    def run(command):
        return shell(sandboxed.owner, sandboxed.instance, command)

    cloned = await run("git clone -q http://git.test/files/project/.git a && cat a/hello")
    assert cloned == "Hello from git."
    index = "--disable-pip-version-check --trusted-host pip.test -i http://pip.test/pip"
    pip = f"{sys.executable} -m venv v && v/bin/pip install -q {index} greeter"
    assert await run(f"{pip} && v/bin/python -m greeter") == "Hello from pip."
    npm = "npm install -g --silent --registry http://npm.test/npm/ greeter"
    assert await run(f"{npm} && greeter") == "Hello from npm."


async def test_defaults_reach_new_instances_and_no_policy_is_claimed_without_a_sandbox(new_server):
    admin = (await new_server().start()).admin
    defaults = {"defaultEgressMode": "ALLOW_LIST", "defaultAllowedHosts": ["A.test"]}
    stored = await admin.mutate("updateSettings", " ".join(defaults), **defaults)
    assert stored == defaults | {"defaultAllowedHosts": ["a.test"]}
    instance = await admin.create_instance()
    assert (await admin.instance(instance, POLICY))["egress"]["mode"] == "OPEN"
    assert (await refused(set_policy(admin, instance, mode="PUBLIC"))).reason == "NOT_CONFINED"
    assert admin.server.sql("SELECT egress_hosts FROM instances") == [("a.test",)]
