"""SQLite with no room: on a small file system in the server's own namespace, or under a limit."""

import resource
import shlex
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.api import ApiError, refused, unique
from tests.support.files import http
from tests.support.programs import require_program
from tests.support.server import ROOST
from tests.support.waiting import eventually


def on_a_small_disk(new_server, folder):
    server = new_server(command=str(folder / "roost"))
    data = shlex.quote(str(server.data_dir))
    # The working folder stays the covered one, which has the database to copy.
    inside = f"""cd {data} && mount -t tmpfs -o size=24m,mode=700 none {data} &&
        cp roost.db {data}/ && cd / && TMPDIR={data} exec {ROOST} "$@" """
    unshare = [require_program("unshare"), "--map-root-user", "--mount", "sh", "-c", inside, "sh"]
    Path(server.command).write_text(f'#!/bin/sh\nexec {shlex.join(unshare)} "$@"\n')
    Path(server.command).chmod(0o700)

    @contextmanager
    def without_room():
        filler = Path(f"/proc/{server.process.pid}/root{server.data_dir}/filler")
        with pytest.raises(OSError, match="No space left"):
            filler.write_bytes(bytes(24 << 20))
        yield
        filler.unlink()

    return server, without_room


def under_a_limit_on_files(new_server, _):
    server = new_server()

    @contextmanager
    def without_room():
        size = (server.data_dir / "roost.db-wal").stat().st_size
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size, before[1]))
        yield
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, before)

    return server, without_room


async def statuses_of(server):
    return [(await server.get(path)).status_code for path in ("/health", "/health/ready")]


@pytest.mark.parametrize("set_up", [on_a_small_disk, under_a_limit_on_files])
async def test_writes_are_refused_with_the_cause_until_there_is_room(
    new_server, model, tmp_path, set_up
):
    server, without_room = set_up(new_server, tmp_path)
    admin = (await server.start()).admin
    member = await admin.new_user()
    instance = await admin.running_instance(config=model.config())
    session, kept = await admin.session(instance), []

    async def is_refused():
        try:
            await admin.mutate("createWorkspace", "id", name=(name := unique("Team")))
        except ApiError:
            return True
        kept.append(name)
        return False

    async def is_unready():
        return await statuses_of(server) == [503, 503]

    async def is_healthy():
        return await statuses_of(server) == [200, 200]

    with without_room():
        assert (await server.get("/health")).json()["status"] == "unhealthy"
        await eventually(is_refused)
        await eventually(is_unready)
        errors = [
            await refused(admin.login(member.user["username"])),
            await refused(admin.mutate("createSession", "id", instanceId=instance)),
        ]
        files = {"files": ("big.txt", b"words " * 500_000)}
        upload = await http(admin, "POST", f"/sessions/{session}/files", files=files)
        assert upload.status_code == 503
        for error in (*errors, ApiError(upload.json()["errors"][0])):
            assert (error.code, error.reason) == ("UNAVAILABLE", "DISK_FULL")
            assert "disk is full" in error.message
        snapshot = await http(admin, "POST", "/snapshots", content=bytes(8 << 20))
        assert snapshot.status_code == 503, snapshot.text
        assert (await admin.instance(instance))["id"] == instance

    await eventually(is_healthy)
    await admin.login(member.user["username"])
    turn = await admin.send(session, model.script("Room again.").prompt, wait=True)
    assert turn["content"] == "Room again."
    names = [each["name"] for each in (await admin("{ workspaces { nodes { name } } }"))["nodes"]]
    assert sorted(name for name in names if name.startswith("Team-")) == sorted(kept)


async def test_a_start_without_room_is_refused_with_the_cause(new_server, tmp_path):
    server = await new_server().start()
    await server.stop()
    server.log_file.unlink()  # which the limit holds for too
    server.command = tmp_path / "roost"
    server.command.write_text(f'#!/bin/sh\nulimit -f 8\nexec {ROOST} "$@"\n')
    server.command.chmod(0o700)
    server.environment["PYTHONDONTWRITEBYTECODE"] = "1"
    assert "disk is full" in await server.refusal()
