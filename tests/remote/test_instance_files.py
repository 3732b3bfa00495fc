import asyncio
import hashlib
import os

import httpx
import pytest

from services.adapters.ssh.sftp import CHUNK_BYTES
from tests.support.api import refused
from tests.support.files import http
from tests.support.waiting import eventually
from tests.support.work import roost_tool

pytestmark = pytest.mark.databases("sqlite")

CHANGES = """subscription($i: ID!) { instanceFileChanges(instanceId: $i) { path kind } }"""


class Files:
    def __init__(self, api, instance):
        self.api, self.instance = api, instance
        self.root = api.server.folder(instance) / "workspace"

    async def read(self, path, selection="text"):
        query = f"""query($i: ID!, $p: String!) {{
            instanceFile(instanceId: $i, path: $p) {{ {selection} }} }}"""
        return await self.api(query, i=self.instance, p=path)

    async def names(self, path, **page):
        query = """query($i: ID!, $p: String!, $first: Int, $after: String) {
            instanceFiles(instanceId: $i, path: $p, first: $first, after: $after) {
                nodes { name } pageInfo { endCursor hasNextPage } } }"""
        listed = await self.api(query, i=self.instance, p=path, **page)
        self.page_info = listed["pageInfo"]
        return [node["name"] for node in listed["nodes"]]

    async def write(self, path, text="x"):
        fields = {"instanceId": self.instance, "path": path, "text": text}
        return await self.api.mutate("writeInstanceFile", "path size url", **fields)

    async def rename(self, path, new_path):
        fields = {"instanceId": self.instance, "path": path, "newPath": new_path}
        return await self.api.mutate("renameInstanceFile", "path", **fields)

    async def delete(self, path, recursive=False):
        query = """mutation($i: ID!, $p: String!, $r: Boolean!) {
            deleteInstanceFile(instanceId: $i, path: $p, recursive: $r) }"""
        return await self.api(query, i=self.instance, p=path, r=recursive)

    async def http(self, method, path, **options):
        return await http(self.api, method, f"/instances/{self.instance}/files/{path}", **options)


@pytest.fixture
def files(team):
    return Files(team.member, team.instance)


async def test_files_are_written_listed_read_moved_and_deleted(team, files):
    written = await files.write("/notes//菜单 #1?.md", "Grüße\r\n")
    assert (written["path"], written["size"]) == ("notes/菜单 #1?.md", 9)
    assert (await http(team.member, "GET", written["url"])).text == "Grüße\r\n"
    assert await files.read(written["path"]) == {"text": "Grüße\r\n"}
    (files.root / "notes/a.sh").write_text("Grüße", "utf-16")
    (files.root / "notes/a.sh").chmod(0o750)
    (files.root / "notes/b.bin").write_bytes(bytes(range(256)))
    os.mkfifo(files.root / "notes/c.pipe")
    texts = [(await files.read(f"notes/{name}"))["text"] for name in ("a.sh", "b.bin", "c.pipe")]
    assert texts == ["Grüße", None, None]
    (files.root / "names.csv").write_text("Dvořák;Plzeň", "cp1250")
    warning = """query($i: ID!, $p: String!) {
        instanceFile(instanceId: $i, path: $p) { textWarning } }"""
    sure, doubtful = [
        (await team.member(warning, i=team.instance, p=path))["textWarning"]
        for path in ("notes/a.sh", "names.csv")
    ]
    assert (sure, "doubtful guess" in doubtful) == (None, True)
    (files.root / "names.csv").unlink()
    await files.write("notes/a.sh")
    assert (files.root / "notes/a.sh").stat().st_mode & 0o777 == 0o750
    assert await files.names("notes", first=3) == ["a.sh", "b.bin", "c.pipe"]
    assert await files.names("notes", after=files.page_info["endCursor"]) == ["菜单 #1?.md"]

    assert (await refused(files.rename("notes/a.sh", "notes/b.bin"))).reason == "NAME_TAKEN"
    assert (await refused(files.write("notes"))).code == "CONFLICT"
    await files.rename("notes", "old/notes")
    assert await files.read("notes") is None
    assert (await refused(files.delete("old"))).reason == "FOLDER_NOT_EMPTY"
    assert await files.delete("old", recursive=True) == "old"
    assert await files.names("/") == ["SOUL.md"]
    entries = await team.owner.audit("details", eventTypes=["FILE_OPERATION"])
    assert [entry["details"] for entry in entries[:2]] == [
        "Deleted old",
        "Moved notes to old/notes",
    ]


async def test_nothing_leads_out_of_the_workspace_or_to_anothers_uploads(server, team, files):
    theirs = await team.owner.session(team.instance)
    await Files(team.owner, team.instance).write(f"uploads/{theirs}/private.txt")
    for name, target in (
        ("key", server.data_dir / "secret.key"),
        ("up", ".."),
        ("soul", "SOUL.md"),
    ):
        (files.root / name).symlink_to(target)
    (files.root / "peek").symlink_to(f"uploads/{theirs}")
    for escape in (
        files.read("key"),
        files.write("key"),
        files.names("up"),
        files.write("up/new/planted"),
        files.rename("SOUL.md", "up/moved"),
        files.rename("up/openclaw.json", "taken"),
        files.delete("up/openclaw.json"),
    ):
        assert (await refused(escape)).reason == "OUTSIDE_WORKSPACE"
    assert (await files.http("GET", "key")).status_code == 403
    assert (await files.http("GET", "%2e%2e/openclaw.json")).status_code == 400
    assert (await refused(files.delete("/", recursive=True))).field == "path"
    assert await files.read("soul") == {"text": "# SOUL.md"}
    await files.delete("up", recursive=True)
    assert (files.root.parent / "openclaw.json").exists()

    assert await files.names("uploads") == []
    assert (
        await files.read(f"uploads/{theirs}/private.txt")
        is await files.read("peek/private.txt")
        is None
    )
    assert (await refused(files.rename(f"uploads/{theirs}", "mine"))).code == "NOT_FOUND"
    stranger = Files(await team.owner.new_user(), team.instance)
    assert (await stranger.http("GET", "SOUL.md")).status_code == 404


async def test_transfers_stream_and_a_broken_upload_leaves_the_old_file(server, team, files):
    block = os.urandom(1 << 20)

    async def content():
        for _ in range(20):
            yield block

    assert (await files.http("PUT", "big.bin", content=content())).json()["size"] == 20 << 20
    assert (await refused(files.read("big.bin"))).code == "PAYLOAD_TOO_LARGE"
    _, writer = await asyncio.open_connection("127.0.0.1", server.port)
    head = f"PUT /instances/{team.instance}/files/big.bin HTTP/1.1\r\nhost: x\r\n"
    head += f"authorization: Bearer {team.member.token}\r\ncontent-length: 99\r\n\r\nhalf"
    writer.write(head.encode())
    await eventually(lambda: list(files.root.glob(".roost-draft-*")))
    writer.close()
    await eventually(lambda: not list(files.root.glob(".roost-draft-*")))
    got = await files.http("GET", "big.bin")
    assert hashlib.md5(got.content).digest() == hashlib.md5(block * 20).digest()
    assert got.headers["content-disposition"].startswith("attachment")


async def test_changes_are_reported_until_the_grant_goes(team, files):
    async with team.member.subscribe(CHANGES, i=team.instance) as stream:
        assert await stream.next() == []
        (files.root / "SOUL.md").write_text("Changed, by the agent")
        assert await stream.next() == [{"path": "SOUL.md", "kind": "MODIFIED"}]
        (files.root / "SOUL.md").rename(files.root / "moved.md")
        assert await stream.next() == [
            {"path": "SOUL.md", "kind": "DELETED"},
            {"path": "moved.md", "kind": "CREATED"},
        ]
        await team.owner.grant(team.instance, team.member, "revoke")
        assert (await refused(stream.next())).code == "NOT_FOUND"


SECRET = "hunter2-of-the-deploy"


async def guard(team, value=SECRET, **fields):
    fields = {"key": "DEPLOY", "value": value, "policy": "ALLOW"} | fields
    await team.owner.mutate("setCredential", "id", **fields)


async def test_a_guarded_value_is_hidden_in_text_and_names(team, files, model):
    await guard(team)
    ask = roost_tool("request_credential", key="DEPLOY", intent="To deploy.")
    await team.owner.ask(team.instance, model.script(ask, "Saved.").prompt)
    (files.root / "out").mkdir()
    (files.root / "out/env").write_text(f"TOKEN={SECRET}\n")
    (files.root / "out/wide").write_text(f"TOKEN={SECRET}\n", "utf-16")
    for api in (team.member, team.owner):
        for path in ("out/env", "out/wide"):
            assert await Files(api, team.instance).read(path) == {"text": "TOKEN=[guarded]\n"}

    await guard(team, "the replacement")
    await guard(team, "an override", instanceId=team.instance, policy="DENY")
    async with team.member.subscribe(CHANGES, i=team.instance) as changes:
        await changes.next()
        (files.root / f"out/{SECRET}.log").write_text(f"{SECRET}, the replacement, an override")
        await changes.until(lambda batch: {"path": "out/[guarded].log", "kind": "CREATED"} in batch)
    (files.root / "out/the replacement.log").write_text("")
    query = """query($i: ID!) { instanceFiles(instanceId: $i, path: "out", first: 2) {
        nodes { path url text } } }"""
    assert (await team.member(query, i=team.instance))["nodes"] == [
        {"path": "out/[guarded].log", "url": None, "text": text}
        for text in ("[guarded], [guarded], [guarded]", "")
    ]
    assert SECRET not in str(await team.owner.audit("details"))


async def test_hidden_text_is_not_written_over_the_value(team, files):
    await guard(team)
    (files.root / "env").write_text(original := f"TOKEN={SECRET}\n")
    edited = (await files.read("env"))["text"] + "DEBUG=1\n"
    assert (await refused(files.write("env", edited))).reason == "GUARDED_VALUE"
    assert (await files.http("PUT", "env", content=edited)).status_code == 409
    assert (files.root / "env").read_text() == original
    assert not list(files.root.glob(".roost-draft-*"))
    for path, text in (("copy", edited), ("copy", edited * 2), ("env", "DEBUG=1\n")):
        await files.write(path, text)
        assert (files.root / path).read_text() == text


async def test_only_an_owner_downloads_a_file_with_a_guarded_value(team, files):
    await guard(team)
    padding, secret = b"\0" * (8 * CHUNK_BYTES - 5), SECRET.encode()
    contents = {
        "plain": secret,
        "wide": SECRET.encode("utf-16"),
        "large": padding + secret,
        "clean": padding + secret[:-1],
    }
    for path, content in contents.items():
        (files.root / path).write_bytes(content)
        assert (await Files(team.owner, team.instance).http("GET", path)).content == content
    for path in ("plain", "wide"):
        answer = await files.http("GET", path)
        assert (answer.status_code, "GUARDED_VALUE" in answer.text) == (403, True)
    with pytest.raises(httpx.RemoteProtocolError):
        await files.http("GET", "large")
    assert (await files.http("GET", "clean")).content == contents["clean"]


async def test_a_line_break_in_a_name_is_part_of_the_name(files):
    for name in ("a", "a\n", "a\nb"):
        (files.root / name).write_text(repr(name))
    for name in ("a", "a\n", "a\nb"):
        assert (await files.http("GET", name.replace("\n", "%0A"))).text == repr(name)
