import asyncio
import select
import socket
import subprocess
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from services.access.allowed_addresses import is_allowed, normalize_ranges
from services.adapters.ssh.connection import SshIdentity, connect
from services.adapters.ssh.errors import SshError
from services.adapters.ssh.keys import generate_private_key, public_key_of
from services.common.errors import BadInputError
from tests.support.api import refused, unique
from tests.support.model import Hold
from tests.support.programs import require_program
from tests.support.proxy import ssh_proxy
from tests.support.waiting import eventually

STATUS = """agentHealth { healthy version } ssh {
    state health { healthy connectedAt successfulChecks failedChecks }
    tunnels { service healthy lastError bytesSent bytesReceived }
    transitions { previousState state } events { nodes { eventType } } }"""
TEST = "success commandTest error tunnels { service healthy }"
ALLOW = """mutation($id: ID!, $ips: [String!]!) {
    setAllowedSourceIps(instanceId: $id, ips: $ips) { ssh { allowedSourceIps } } }"""


async def key_of(api, instance):
    return (await api.instance(instance, "ssh { key { fingerprint verified isRotating } }"))["ssh"][
        "key"
    ]


def accepted_fingerprints(server, instance):
    command = [require_program("ssh-keygen"), "-lf", server.folder(instance) / "authorized_keys"]
    return [line.split()[1] for line in subprocess.check_output(command, text=True).splitlines()]


async def test_status_shows_health_tunnels_and_history(server, admin, model):
    instance = await admin.running_instance(config=model.config())
    before = await admin.instance(instance, STATUS)
    assert before["agentHealth"] == {"healthy": True, "version": "fake"}
    assert (before["ssh"]["health"]["healthy"], before["ssh"]["health"]["failedChecks"]) == (
        True,
        0,
    )
    await admin.ask(instance, model.script("y" * 50_000).prompt + "x" * 20_000)
    (old,), (new,) = (
        before["ssh"]["tunnels"],
        (await admin.instance(instance, STATUS))["ssh"]["tunnels"],
    )
    assert 20_000 < new["bytesSent"] - old["bytesSent"] < 25_000
    assert new["bytesReceived"] - old["bytesReceived"] > 50_000

    async with ssh_proxy(server, instance) as proxy:
        async with admin.passing_through(instance, "STARTING"):
            proxy.cut()
        await admin.wait_for_status(instance, "RUNNING")
        ssh = (await admin.instance(instance, STATUS))["ssh"]
    assert ssh["transitions"][-2:] == [
        {"previousState": "CONNECTED", "state": "RECONNECTING"},
        {"previousState": "RECONNECTING", "state": "CONNECTED"},
    ]
    assert [event["eventType"] for event in ssh["events"]["nodes"][:4]] == [
        *("TUNNEL_STATUS", "RECONNECTION", "DISCONNECTION", "TUNNEL_STATUS")
    ]


async def test_ssh_and_the_agent_are_reported_apart(admin):
    instance = await admin.running_instance()
    passed = {"success": True, "commandTest": True, "error": None}
    assert await admin.ssh("testSsh", instance, TEST) == passed | {
        "tunnels": [{"service": "gateway", "healthy": True}]
    }

    await admin.mutate("setCredential", "key", key="FAULT", value="crash", instanceId=instance)
    await admin.wait_for_status(instance, "FAILED")
    status = await admin.instance(instance, STATUS)
    assert (status["ssh"]["health"]["healthy"], status["agentHealth"]["healthy"]) == (True, False)
    assert await admin.ssh("testSsh", instance, TEST) == passed | {
        "tunnels": [{"service": "gateway", "healthy": False}]
    }

    await admin.change("stop", instance)
    await admin.wait_for_status(instance, "STOPPED")
    assert (await admin.ssh("testSsh", instance, TEST))["error"] == "The instance is not running."
    assert await admin.ssh("reconnectSsh", instance) == {"success": False}


async def test_a_crowd_of_callers_makes_few_connections_and_cuts_no_turn(server, admin, model):
    instance, hold = await admin.running_instance(config=model.config()), Hold()
    async with ssh_proxy(server, instance) as proxy:
        turn = await admin.send(await admin.session(instance), model.script("A", hold, "B").prompt)
        await hold.reached.wait()
        before = (await admin.instance(instance, STATUS))["ssh"]["health"]["connectedAt"]
        calls = [admin.ssh(name, instance) for name in ("testSsh", "reconnectSsh") * 25]
        assert await asyncio.gather(*calls) == [{"success": True}] * 50
        assert proxy.most_at_once <= 4
        hold.release()
        assert (await admin.ended(turn))["content"] == "AB"
        assert (await admin.instance(instance, STATUS))["ssh"]["health"]["connectedAt"] != before


async def test_rotation_replaces_the_key_under_a_running_turn(server, admin, model):
    instance, other = [await admin.running_instance(config=model.config()) for _ in range(2)]
    old, hold = await key_of(admin, instance), Hold()
    assert accepted_fingerprints(server, instance) == [old["fingerprint"]]
    assert old["fingerprint"] != (await key_of(admin, other))["fingerprint"]
    turn = await admin.send(await admin.session(instance), model.script("A", hold, "B").prompt)
    await hold.reached.wait()

    assert await admin.ssh("rotateSshKey", instance) == {"success": True}
    new = await key_of(admin, instance)
    assert (new["verified"], new["isRotating"]) == (True, False)
    assert accepted_fingerprints(server, instance) == [new["fingerprint"]] != [old["fingerprint"]]
    hold.release()
    assert (await admin.ended(turn))["content"] == "AB"
    entries = await admin.audit(
        "username details", instanceId=instance, eventTypes=["KEY_ROTATION"]
    )
    assert [entry["username"] for entry in entries] == [None, "admin"]
    assert new["fingerprint"] in entries[0]["details"]

    await admin.change("stop", instance)
    assert await admin.ssh("rotateSshKey", instance) == {"success": True}
    await admin.change("start", instance)
    await admin.wait_for_status(instance, "RUNNING")
    assert accepted_fingerprints(server, instance) == [
        (await key_of(admin, instance))["fingerprint"]
    ]


@pytest.mark.parametrize("step", ["ssh_next_key", "ssh_retired_key"])
async def test_a_crash_at_any_step_of_a_rotation_locks_nobody_out(new_server, step):
    server = await new_server().start()
    instance = await server.admin.running_instance()
    old = (await key_of(server.admin, instance))["fingerprint"]
    async with ssh_proxy(server, instance) as proxy:
        # Each step needs a new connection, so refusing them holds the rotation where it is.
        proxy.admissions = 0 if step == "ssh_next_key" else 1
        rotating = asyncio.ensure_future(server.admin.ssh("rotateSshKey", instance))
        await eventually(lambda: server.sql(f"SELECT {step} FROM instances")[0][0])
        await server.kill()
        await asyncio.gather(rotating, return_exceptions=True)
    await server.start()

    async def rotated():
        key = await key_of(server.admin, instance)
        return not key["isRotating"] and key["fingerprint"]

    new = await eventually(rotated)
    assert accepted_fingerprints(server, instance) == [new] != [old]
    assert (await server.admin.ask(instance, "Hello"))["status"] == "COMPLETED"


@pytest.mark.databases("sqlite", "postgres")
async def test_old_keys_are_rotated_and_old_entries_purged_unasked(new_server):
    server = await new_server().start()
    admin = server.admin
    aged, young = await admin.running_instance(), await admin.running_instance()
    keys = [await key_of(admin, instance) for instance in (aged, young)]
    for instance, days in ((aged, 91), (young, 89)):
        when = datetime.now(UTC) - timedelta(days=days)
        server.sql("UPDATE instances SET ssh_key_created_at = $1 WHERE id = $2", when, instance)
        server.sql(
            "UPDATE audit_entries SET created_at = $1 WHERE instance_id = $2", when, instance
        )
    await server.restart()

    async def is_rotated():
        return len(await admin.audit(instanceId=aged, eventTypes=["KEY_ROTATION"])) == 2

    await eventually(is_rotated)
    assert [await key_of(admin, aged) == keys[0], await key_of(admin, young) == keys[1]] == [
        False,
        True,
    ]
    yesterday = (datetime.now(UTC) - timedelta(days=1)).isoformat()
    assert {entry["instanceId"] for entry in await admin.audit("instanceId", until=yesterday)} == {
        young
    }

    purged = await admin("mutation { purgeAuditLog(days: 30) { deleted retentionDays } }")
    assert purged == {"deleted": 2, "retentionDays": 30}
    assert await admin.audit(until=yesterday) == []
    assert await admin.audit("username", eventTypes=["AUDIT_PURGE"]) == [{"username": "admin"}]
    assert (
        await refused(admin("mutation { purgeAuditLog(days: -1) { deleted } }"))
    ).field == "days"


async def test_wrong_keys_are_refused_and_audited(server, admin):
    instance, impostor = await admin.running_instance(), await admin.running_instance()
    async with ssh_proxy(server, instance) as proxy:
        true_port, proxy.target_port = proxy.target_port, server.runner_state(impostor)["ssh_port"]
        assert "host key" in (await admin.ssh("testSsh", instance, TEST))["error"]
        proxy.cut()
        await admin.wait_for_status(instance, "FAILED")
        proxy.target_port = true_port
    server.sql("UPDATE instances SET ssh_fingerprint = 'SHA256:other' WHERE id = $1", instance)
    assert not (await key_of(admin, instance))["verified"]
    assert await admin.ssh("reconnectSsh", instance) == {"success": False}
    entries = await admin.audit(
        "username", instanceId=instance, eventTypes=["FINGERPRINT_MISMATCH"]
    )
    assert [entry["username"] for entry in entries] == ["admin", None, "admin"]


@pytest.mark.parametrize("is_behind_proxy", [False, True])
async def test_source_addresses_limit_what_goes_over_ssh(new_server, is_behind_proxy):
    settings = {"ROOST_TRUSTED_PROXIES": "127.0.0.0/8"} if is_behind_proxy else {}
    admin = (await new_server(**settings).start()).admin
    instance = await admin.running_instance()
    session = await admin.session(instance)
    turn = await admin.send(session, "Hello", wait=True)
    allowed = await admin(ALLOW, id=instance, ips=["192.0.2.77 255.255.255.0,\r\n2001:DB8:0::1 "])
    assert allowed["ssh"]["allowedSourceIps"] == ["192.0.2.0/24", "2001:db8::1"]

    for attempt in (
        admin.send(session, "Hello"),
        admin.cancel(turn),
        *(admin.ssh(name, instance) for name in ("testSsh", "reconnectSsh", "rotateSshKey")),
    ):
        error = await refused(attempt)
        assert (error.code, error.reason) == ("FORBIDDEN", "IP_RESTRICTED")
    entries = await admin.audit("username sourceIp", eventTypes=["IP_RESTRICTED"])
    assert entries == [{"username": "admin", "sourceIp": "127.0.0.1"}] * 5

    async def is_let_in(forwarded_for):
        query = "mutation($id: ID!) { testSsh(instanceId: $id) { success } }"
        response = await admin.post(query, {"id": instance}, {"x-forwarded-for": forwarded_for})
        return "errors" not in response.json()

    assert await is_let_in("192.0.2.9") == is_behind_proxy
    assert not await is_let_in("192.0.2.9, 198.51.100.1")  # the caller wrote the first itself
    await admin(ALLOW, id=instance, ips=[])
    assert await is_let_in("198.51.100.1")


def test_addresses_as_people_write_them():
    typed = [
        "10.0.0.1/32; 10.0.0.1",
        "::ffff:10.1.0.0/112",
        "[2001:db8::1]",
        "10.2.0.0 / 255.255.0.0",
    ]
    assert normalize_ranges(typed) == ["10.0.0.1", "10.1.0.0/16", "2001:db8::1", "10.2.0.0/16"]
    assert is_allowed("::ffff:10.1.2.3", ["10.1.0.0/16"])
    assert not is_allowed("unknown", ["0.0.0.0/0"])
    for wrong in ("010.0.0.1", "10.0.0.0/33", "example.com", "10.*.0.9", "fe80::1%eth0"):
        with pytest.raises(BadInputError, match="is not an IP address"):
            normalize_ranges([wrong])


@given(st.ip_addresses(), st.integers(0, 32))
def test_a_range_is_stable_and_holds_its_address(address, host_bits):
    ranges = normalize_ranges([f"{address}/{address.max_prefixlen - host_bits}"])
    assert normalize_ranges(ranges) == ranges
    assert is_allowed(str(address), ranges)


async def test_the_overview_and_metrics_cover_what_the_viewer_may_use(admin):
    _, owner = await admin.new_workspace()
    member = await owner.new_user()
    granted, hidden, stopped = [await owner.running_instance() for _ in range(3)]
    await owner.grant(granted, member)
    await owner.change("stop", stopped)
    await owner.wait_for_status(stopped, "STOPPED")
    for instance in (granted, hidden, hidden):
        await owner.ssh("reconnectSsh", instance)

    overview = "{ sshOverview { totalCount connected disconnected failed } }"
    assert await owner(overview) == {
        "totalCount": 3,
        "connected": 2,
        "disconnected": 1,
        "failed": 0,
    }
    assert await member(overview) == {
        "totalCount": 1,
        "connected": 1,
        "disconnected": 0,
        "failed": 0,
    }
    metrics = """{ sshMetrics { uptimeBuckets { count } healthRates { instanceId successRate }
        reconnectionCounts { instance { id } count } } }"""
    assert await member(metrics) == {
        "uptimeBuckets": [{"count": count} for count in (1, 0, 0, 0, 0)],
        "healthRates": [{"instanceId": granted, "successRate": 1}],
        "reconnectionCounts": [{"instance": {"id": granted}, "count": 1}],
    }
    counts = (await owner(metrics))["reconnectionCounts"]
    assert [(row["instance"]["id"], row["count"]) for row in counts] == [(hidden, 2), (granted, 1)]
    assert await member.instance(granted, "ssh { allowedSourceIps }") == {
        "ssh": {"allowedSourceIps": None}
    }
    assert (await refused(member.audit())).code == "FORBIDDEN"


async def test_the_audit_log_is_filtered_and_outlives_its_instances(admin):
    _, owner = await admin.new_workspace()
    name = unique("bot")
    instance = await owner.running_instance(displayName=name)
    middle = datetime.now(UTC).astimezone(timezone(timedelta(hours=9))).isoformat()
    await owner.ssh("testSsh", instance)
    await admin.running_instance()
    await owner.delete_instance(instance)

    def kinds(entries):
        return [entry["eventType"] for entry in entries]

    everything = ["DISCONNECTION", "TUNNEL_STATUS", "HEALTH_CHECK", "TUNNEL_STATUS", "CONNECTION"]
    assert kinds(await owner.audit()) == everything
    assert kinds(await admin.audit(instanceName=name.upper())) == everything
    assert kinds(await owner.audit(since=middle)) == everything[:3]
    assert kinds(await owner.audit(until=middle)) == everything[3:]
    assert kinds(await owner.audit(username=owner.user["username"].upper())) == ["HEALTH_CHECK"]


async def test_a_connection_that_is_reset_before_the_handshake_is_a_plain_failure():
    @asynccontextmanager
    async def dial():
        with socket.create_server(("127.0.0.1", 0)) as listener:
            near = socket.create_connection(listener.getsockname())
        select.select([near], [], [], 30)  # for the reset, as the listener closes
        yield near

    key = generate_private_key()
    with pytest.raises(SshError, match="SSH cannot connect"):
        async with connect(dial, SshIdentity(key, public_key_of(key))):
            pass
