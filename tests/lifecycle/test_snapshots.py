"""Taking, keeping, moving and restoring snapshots, and cloning."""

import json
import os
from datetime import UTC, datetime

import pytest

from tests.support.api import refused, unique
from tests.support.commands import roost
from tests.support.files import stored
from tests.support.lifecycle import (
    archive_of,
    download,
    ended_snapshot,
    files_in,
    get_file,
    last_operation,
    notices_in,
    put_file,
    remembered,
    restore,
    snapshots_of,
    take_snapshot,
    upload_snapshot,
)
from tests.support.model import Hold
from tests.support.recovery import begin
from tests.support.s3 import running_s3
from tests.support.sandbox import shell
from tests.support.waiting import eventually
from tests.support.work import create_schedule

DELETE = "mutation($id: ID!) { deleteSnapshot(id: $id) }"
STEPS = "... on InstanceOperationChanged { operationKind operationStatus step }"


def archives_of(server, snapshot):
    return list(server.data_dir.glob(f"snapshots/{snapshot['id']}*"))


async def test_a_restore_brings_back_files_and_history_and_keeps_what_it_replaces(team, model):
    api, instance = team.owner, team.instance
    session, quiet = await team.member.session(instance), await api.session(instance)
    await team.member.send(session, "Apples first.", wait=True)
    await api.send(quiet, "Nothing follows.", wait=True)
    await put_file(api, instance, "notes.txt", "A very private note")
    snapshot = await take_snapshot(api, instance, label=" Before  pears ")
    assert (snapshot["label"], snapshot["release"]) == ("Before pears", "OpenClaw 2026.9.6")
    archive = await download(api, snapshot)
    assert len(archive) == snapshot["size"]
    assert files_in(archive)["workspace/notes.txt"] == b"A very private note"
    (file,) = archives_of(api.server, snapshot)
    assert (archive[20:40] in file.read_bytes(), file.stat().st_mode & 0o777) == (False, 0o600)

    await team.member.send(session, "Pears later.", wait=True)
    await put_file(api, instance, "later.txt", "Later")
    cursor = await api.cursor_now()
    begun = await api.mutate("restoreSnapshot", "status", snapshotId=snapshot["id"])
    assert begun["status"] == "STARTING"
    history = await remembered(team.member, model, session)  # which waits for the restore
    assert ("Apples" in history, "Pears" in history) == (True, False)
    assert await get_file(api, instance, "later.txt") is None
    (notice,) = await notices_in(api, session)
    assert "no longer remembers what was said here after that" in notice
    assert await notices_in(api, quiet) == []
    events = await api.events_since(cursor, STEPS, 4, "INSTANCE_OPERATION_CHANGED")
    assert [f"{event['operationStatus']} {event['step']}" for event in events] == [
        *("PENDING SNAPSHOTTING", "RUNNING SNAPSHOTTING"),
        *("RUNNING RESTORING", "SUCCEEDED RESTORING"),
    ]

    replaced = (await last_operation(api, instance))["snapshot"]
    assert (await restore(api, replaced))["status"] == "SUCCEEDED"
    assert await get_file(api, instance, "later.txt") == "Later"

    assert await snapshots_of(team.member, instance) == []
    assert (await refused(download(team.member, snapshot))).code == "NOT_FOUND"
    assert await api(DELETE, id=snapshot["id"]) == snapshot["id"]
    assert (await refused(download(api, snapshot))).code == "NOT_FOUND"
    await eventually(lambda: not file.exists())
    await api.delete_instance(instance)
    await eventually(lambda: not archives_of(api.server, replaced))


async def test_a_restore_waits_for_a_running_turn(fake_bot, model):
    api, hold = fake_bot.api, Hold()
    session, turn, _ = await begin(fake_bot, model.script("Half", hold, " done."), until="Half")
    snapshot = await take_snapshot(api, fake_bot.id)
    await api.mutate("restoreSnapshot", "id", snapshotId=snapshot["id"])
    again = api.mutate("restoreSnapshot", "id", snapshotId=snapshot["id"])
    assert (await refused(again)).reason == "OPERATION_UNDER_WAY"
    assert (await refused(api(DELETE, id=snapshot["id"]))).reason == "OPERATION_UNDER_WAY"
    assert "running turns" in (await api.instance(fake_bot.id))["statusReason"]
    hold.release()
    assert (await api.ended(turn))["content"] == "Half done."
    assert (await last_operation(api, fake_bot.id))["status"] == "SUCCEEDED"
    assert len(await notices_in(api, session)) == 1


@pytest.mark.databases("sqlite")
async def test_an_instance_that_cannot_start_is_restored_and_a_stopped_one_stays_so(team):
    api, instance, server = team.owner, team.instance, team.owner.server
    snapshot = await take_snapshot(api, instance)
    (server.folder(instance) / "state/history.jsonl").write_text("damaged\n")
    await api.change("restart", instance)
    await api.wait_for_status(instance, "FAILED")
    assert (await restore(api, snapshot))["status"] == "SUCCEEDED"
    await api.wait_for_status(instance, "RUNNING")

    await api.change("stop", instance)
    await api.wait_for_status(instance, "STOPPED")
    operation = await restore(api, await take_snapshot(api, instance), keepReplaced=False)
    assert (operation["status"], operation["snapshot"]) == ("SUCCEEDED", None)
    assert ((await api.instance(instance))["status"], server.processes(instance)) == ("STOPPED", [])


@pytest.mark.databases("sqlite")
async def test_a_bad_archive_fails_with_its_reason_and_the_agent_runs_on(team):
    api, instance, admin = team.owner, team.instance, team.owner.server.admin
    await put_file(api, instance, "kept.txt", "Kept")
    damaged, gone = await take_snapshot(api, instance), await take_snapshot(api, instance)
    archives_of(api.server, damaged)[0].write_bytes(b"x" * 100)
    archives_of(api.server, gone)[0].unlink()
    escaping = await upload_snapshot(api, archive_of(("workspace/../../../escaped", b"x")))
    untrusted = api.mutate("restoreSnapshot", "id", snapshotId=escaping["id"], instanceId=instance)
    assert (await refused(untrusted)).code == "FORBIDDEN"
    for snapshot, cause in (
        (damaged, "damaged"),
        (gone, "is not in the folder"),
        (escaping, "outside"),
    ):
        operation = await restore(admin, snapshot, instanceId=instance)
        assert (operation["status"], cause in operation["error"]) == ("FAILED", True)
        assert await get_file(api, instance, "kept.txt") == "Kept"
    assert "is not in the folder" in (await refused(download(api, gone))).message
    assert "gzipped tar" in (await refused(upload_snapshot(api, b"PK a zip"))).message
    assert (await refused(upload_snapshot(team.member, archive_of()))).code == "FORBIDDEN"


@pytest.mark.databases("sqlite")
async def test_a_sandboxs_links_lead_a_snapshot_nowhere(sandboxed):
    api, instance = sandboxed.owner, sandboxed.instance
    key = api.server.data_dir / "secret.key"
    await shell(api, instance, f"ln -s {key} key; ln -s {key.parent} data; echo Own > own")
    snapshot = await take_snapshot(api, instance)
    files = files_in(await download(api, snapshot))
    assert (files["workspace/own"], key.read_bytes() in files.values()) == (b"Own\n", False)
    planted = await upload_snapshot(api, archive_of(("workspace/data/planted", b"x")))
    assert (await restore(api, planted, instanceId=instance))["status"] == "SUCCEEDED"
    assert await get_file(api, instance, "data/planted") == "x"
    assert not key.with_name("planted").exists()
    assert len((await restore(api, snapshot))["warnings"]) == 2


async def test_a_schedule_keeps_the_latest_and_skips_what_cannot_have_changed(team):
    api, instance, server = team.owner, team.instance, team.owner.server
    selection = "snapshotSchedule { cron timezone keep nextRunAt }"

    async def fire():
        now = datetime.now(UTC)
        server.sql(
            "UPDATE snapshot_schedules SET next_run_at = $1 WHERE instance_id = $2", now, instance
        )

        async def has_fired():
            due = (await api.instance(instance, selection))["snapshotSchedule"]["nextRunAt"]
            return datetime.fromisoformat(due) > now

        await eventually(has_fired)
        await last_operation(api, instance)
        return [each["id"] for each in await snapshots_of(api, instance)]

    def schedule(**fields):
        return api.mutate("setSnapshotSchedule", selection, instanceId=instance, **fields)

    by_hand = (await take_snapshot(api, instance))["id"]
    assert (await refused(schedule(cron="sometimes"))).field == "cron"
    await schedule(cron="@yearly", timezone="europe/berlin", keep=1)
    first, _ = await fire()
    await api.change("stop", instance)
    second, kept = await fire()
    assert (second > first, kept) == (True, by_hand)
    assert await fire() == [second, by_hand]
    assert await schedule(cron=None) == {"snapshotSchedule": None}


async def test_a_clone_has_the_agents_knowledge_and_none_of_its_conversations(team, model):
    api, instance, admin = team.owner, team.instance, team.owner.server.admin
    channels = {"telegram": {"enabled": False, "botToken": "${BOT_SECRET}"}}
    await admin.configure(instance, model.config(channels=channels))
    for key in ("BOT_SECRET", "OWN_API_KEY"):
        await api.mutate("setCredential", "id", instanceId=instance, key=key, value="a value")
    agent = await api.mutate(
        "createAgent", "id", instanceId=instance, displayName="Cook", soul="Kind"
    )
    await api.mutate("setAgentMemory", "id", agentId=agent["id"], key="dish", content="Soup")
    await create_schedule(api, instance)
    session = await api.session(instance)
    (upload,) = await stored(api, session, ("long.txt", b"private words\n" * 50_000))
    await api.send(session, "Read this.", fileIds=[upload["id"]], wait=True)
    assert list(api.server.folder(instance).glob("workspace/uploads/*/*"))
    await put_file(api, instance, "MEMORY.md", "Then")
    snapshot = await take_snapshot(api, instance)
    await put_file(api, instance, "MEMORY.md", "Now")
    await api.mutate("setAgentMemory", "id", agentId=agent["id"], key="dish", content="Stew")

    selection = """config { text } ssh { key { fingerprint hostFingerprint } }
        agents { name soul memories { nodes { content } } }"""
    source = await admin.instance(instance, selection)
    for fields, file, dish in (
        ({}, "Now", "Stew"),
        ({"snapshotId": snapshot["id"]}, "Then", "Soup"),
    ):
        made = await api.mutate(
            "cloneInstance", "id", instanceId=instance, displayName=unique("twin"), **fields
        )
        api.server.instances.append(clone := made["id"])
        assert await get_file(api, clone, "MEMORY.md") == file
        seen = await admin.instance(clone, selection)
        assert seen["agents"][1] == {
            "name": "cook",
            "soul": "Kind",
            "memories": {"nodes": [{"content": dish}]},
        }
        assert json.loads(seen["config"]["text"]) == json.loads(model.config())
        assert seen["ssh"] != source["ssh"]
        kept = api.server.folder(clone)
        assert [*kept.glob("workspace/uploads/*"), *kept.glob("state/history*")] == []
        rest = """query($id: ID!) { credentials(instanceId: $id) { key }
            sessions(instanceId: $id) { totalCount } schedules(instanceId: $id) { totalCount } }"""
        assert (await api.post(rest, {"id": clone})).json()["data"] == {
            "credentials": [{"key": "OWN_API_KEY"}],
            **{kind: {"totalCount": 0} for kind in ("sessions", "schedules")},
        }
        assert (await api.ask(clone, model.script("Hello.").prompt))["content"] == "Hello."
    assert [each["id"] for each in await snapshots_of(api, instance)] == [snapshot["id"]]
    cloning = team.member.mutate("cloneInstance", "id", instanceId=instance, displayName="Mine")
    assert (await refused(cloning)).code == "FORBIDDEN"


async def test_files_over_the_limit_fail_a_snapshot_and_leave_its_clone_stopped(new_server):
    server = await new_server(ROOST_MAX_SNAPSHOT_BYTES="100000").start()
    api, instance = server.admin, await server.admin.running_instance()
    small = await take_snapshot(api, instance)
    await put_file(api, instance, "large", bytes(200_000))
    snapshot = await ended_snapshot(
        api, await api.mutate("createSnapshot", "id", instanceId=instance)
    )
    assert (snapshot["status"], snapshot["url"]) == ("FAILED", None)
    assert "ROOST_MAX_SNAPSHOT_BYTES" in snapshot["error"]
    await eventually(lambda: not archives_of(server, snapshot))
    clone = await api.mutate("cloneInstance", "id", instanceId=instance, displayName="Twin")
    assert "Its clone failed" in (await api.wait_for_status(clone["id"], "STOPPED"))["statusReason"]
    assert "Nothing was changed" in (await restore(api, small))["error"]
    assert (await restore(api, small, keepReplaced=False))["status"] == "SUCCEEDED"
    too_large = upload_snapshot(api, archive_of(("workspace/a", os.urandom(200_000))))
    assert (await refused(too_large)).code == "PAYLOAD_TOO_LARGE"


async def test_snapshots_go_to_a_bucket_and_outlast_a_change_of_key(new_server, tmp_path):
    content = os.urandom(20 << 20)  # several parts of an upload
    server = await new_server().start()
    api, instance = server.admin, await server.admin.running_instance()
    in_folder = await take_snapshot(api, instance)
    async with running_s3(tmp_path) as s3:
        server.environment |= s3.settings
        await server.restart()
        (file := server.folder(instance) / "workspace/large").write_bytes(content)
        snapshot = await take_snapshot(api, instance)
        (name,) = s3.names()
        assert (name.startswith(snapshot["id"]), archives_of(server, snapshot)) == (True, [])

        await server.stop()
        await roost(server, "rotate-key")
        await server.start()
        file.unlink()
        assert (await restore(api, snapshot, keepReplaced=False))["status"] == "SUCCEEDED"
        assert file.read_bytes() == content
        assert "workspace/SOUL.md" in files_in(await download(api, in_folder))
        await api(DELETE, id=snapshot["id"])
        await eventually(lambda: not s3.names())

        server.environment["ROOST_S3_SECRET_ACCESS_KEY"] = "another-secret"
        await server.restart()
        error = await refused(upload_snapshot(api, archive_of()))
        assert error.message == "s3://agents/kept cannot be used: SignatureDoesNotMatch."


@pytest.mark.parametrize("is_running", [True, False])
async def test_one_backup_brings_back_agents_that_remember(new_server, model, tmp_path, is_running):
    old = await new_server(ROOST_SECRET_KEY="the key").start()
    instance = await old.admin.running_instance(config=model.config())
    session = await old.admin.session(instance)
    await old.admin.send(session, "Apples first.", wait=True)
    await put_file(old.admin, instance, "notes.txt", "Noted")
    if not is_running:
        await old.stop()
    backup = tmp_path / "roost.backup"
    assert "files of 1 instances" in await roost(old, "backup", backup, "--with-instances")
    assert list(old.data_dir.glob("snapshots/*")) == []

    new = new_server(ROOST_SECRET_KEY="the key")
    await roost(new, "restore", backup)
    api = (await new.start()).admin
    assert "Apples" in await remembered(api, model, session)
    assert (await get_file(api, instance, "notes.txt"), await notices_in(api, session)) == (
        "Noted",
        [],
    )
