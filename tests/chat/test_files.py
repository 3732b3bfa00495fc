import asyncio
import base64
import gzip
import io
import json
import re
import struct
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import psutil
import pytest
from PIL import Image

from tests.support.agents import create_agent
from tests.support.api import PASSWORD, Api, refused
from tests.support.files import (
    heic_of,
    http,
    noise,
    pdf_saying,
    sample,
    scan_of,
    stored,
    upload,
    zipped,
)
from tests.support.model import Tool
from tests.support.model_apis import text_of
from tests.support.sessions import delete
from tests.support.waiting import eventually

DELETE = "mutation($id: ID!) { deleteFile(id: $id) }"
FIELDS = "id name kind mimeType encoding size url createdAt warnings"
NOTE = ("note.txt", b"A note.")
LONG = ("../$(long) report.txt", "".join(f"Zeile {n} für dich\r\n" for n in range(9000)))
FORM = "multipart/form-data; boundary=b"
PART = b'--b\r\nContent-Disposition: form-data; name="f"; filename="a.txt"\r\n\r\nSome text\r\n'


@pytest.fixture(scope="module")
async def instance(shared_bot):
    async with shared_bot("fake") as bot:
        yield bot


@pytest.fixture
def api(instance):
    return instance.api


@pytest.fixture
async def session(instance):
    return await instance.api.session(instance.id)


async def listed(api, session):
    found = await api.node("Session", session, f"files {{ nodes {{ {FIELDS} }} }}")
    return found["files"]["nodes"]


def rows_in(server, session):
    return server.sql("SELECT count(*) FROM files WHERE session_id = $1", session)[0][0]


@asynccontextmanager
async def half_sent_upload(api, session):
    """One file has been stored, and the next is on its way."""
    _, writer = await asyncio.open_connection("127.0.0.1", api.server.port)
    head = (
        f"POST /sessions/{session}/files HTTP/1.1\r\nHost: roost\r\nContent-Type: {FORM}\r\n"
        f"Authorization: Bearer {api.token}\r\nContent-Length: 9999\r\n\r\n"
    )
    writer.write(head.encode() + PART * 2)
    await eventually(lambda: rows_in(api.server, session) == 1)
    yield
    writer.close()


async def send_with(api, session, script, files):
    ids = [file["id"] for file in files]
    return await api.send(session, script.prompt, fileIds=ids, wait=True)


async def notices_in(api, turn):
    messages = (await api.turn(turn, "messages { nodes { role text } }"))["messages"]["nodes"]
    return [message["text"] for message in messages if message["role"] == "SYSTEM"]


def prompt_in(script):
    messages = script.requests[0]["messages"]
    return next(m for m in messages if m["role"] == "user" and script.prompt in text_of(m))


async def test_upload_list_download_and_delete(api, session):
    picture = noise(20, 20)
    results = await upload(
        api,
        session,
        ("picture.txt", picture, "text/plain"),
        ("program.png", b"\x7fELF" + bytes(100), "image/png"),
        ("empty.txt", b""),
        ("C:\\Users\\me\\报告 é.doc", pdf_saying("Hello")),
    )
    first, program, empty, last = results
    assert (first["file"]["kind"], first["file"]["mimeType"]) == ("IMAGE", "image/png")
    assert (last["file"]["kind"], last["name"]) == ("PDF", "报告 é.doc")
    assert program["file"]["kind"] == "OTHER"
    assert empty["error"]["extensions"] == {"code": "BAD_USER_INPUT", "reason": "UNREADABLE_FILE"}
    assert empty["error"]["message"] == "The file is empty."
    assert await listed(api, session) == [first["file"], program["file"], last["file"]]

    file = first["file"]
    assert (await http(api, "GET", file["url"])).content == picture
    assert await api(DELETE, id=file["id"]) == file["id"]
    assert await listed(api, session) == [program["file"], last["file"]]
    assert (await http(api, "GET", file["url"])).status_code == 404
    assert api.server.sql("SELECT id FROM file_chunks WHERE file_id = $1", file["id"]) == []


async def test_a_download_cannot_run_as_a_page(api, session):
    (file,) = await stored(api, session, ('é"; x.html', b"<script>alert(1)</script>", "text/html"))
    headers = (await http(api, "GET", file["url"])).headers
    assert headers["content-type"] == "text/plain; charset=utf-8"
    assert headers["x-content-type-options"] == "nosniff"
    assert headers["content-security-policy"].startswith("sandbox;")
    assert headers["content-disposition"] == (
        "attachment; filename=\"e__ x.html\"; filename*=UTF-8''%C3%A9%22%3B%20x.html"
    )


async def test_the_largest_file_is_never_held_whole(api, session):
    largest = b"0123456789abcde\n" * (50 << 16)
    await stored(api, session, NOTE)
    server = psutil.Process(api.server.process.pid)
    sizes = [server.memory_info().rss]

    async def round_trip():
        fits, over = await upload(api, session, ("fits", largest), ("over", largest + b"!"))
        assert over["error"]["extensions"]["code"] == "PAYLOAD_TOO_LARGE"
        return (await http(api, "GET", fits["file"]["url"])).content == largest

    trip = asyncio.create_task(round_trip())
    while not (await asyncio.wait([trip], timeout=0.01))[0]:
        sizes.append(server.memory_info().rss)
    assert trip.result()
    assert max(sizes) - sizes[0] < 25 << 20


async def test_a_request_that_fails_keeps_nothing(api, session):
    too_many = await refused(upload(api, session, NOTE, *[("empty", b"")] * 20))
    assert too_many.code == "PAYLOAD_TOO_LARGE"
    for kind, body, cause in [
        (FORM, PART * 2, "ends before its last boundary"),
        (FORM, b"--b\r\nno header\r\n\r\n", "cannot be read"),
        (FORM, PART.replace(b"filename", b"other") + b"--b--\r\n", "has no file"),
        ("application/json", b"{}", "multipart/form-data"),
    ]:
        path = f"/sessions/{session}/files"
        response = await http(api, "POST", path, {"content-type": kind}, content=body)
        assert response.status_code == 400
        assert cause in response.json()["errors"][0]["message"]
    assert rows_in(api.server, session) == 0


async def test_an_upload_that_is_cut_off_leaves_nothing(api, session):
    async with half_sent_upload(api, session):
        assert await listed(api, session) == []
    await eventually(lambda: rows_in(api.server, session) == 0)


async def test_what_a_crash_leaves_is_purged(new_server):
    server = await new_server().start()
    instance = await server.admin.create_instance()
    old, recent = [await server.admin.session(instance) for _ in range(2)]
    async with half_sent_upload(server.admin, old), half_sent_upload(server.admin, recent):
        await server.kill()
    long_ago = datetime(2020, 1, 1, tzinfo=UTC)
    server.sql("UPDATE files SET created_at = $1 WHERE session_id = $2", long_ago, old)
    await server.start()
    await eventually(lambda: rows_in(server, old) == 0)
    assert rows_in(server, recent) == 1  # another replica might still be at work on it


async def test_files_are_as_private_as_their_session(instance, api, session):
    (file,) = await stored(api, session, NOTE)
    workspace = (await api.instance(instance.id, "workspace { id }"))["workspace"]["id"]
    member = await api.new_user(workspaceId=workspace, role="MEMBER")
    await api.grant(instance.id, member)
    for caller, status, code in [
        (member, 404, "NOT_FOUND"),
        (Api(api.server), 401, "UNAUTHENTICATED"),
    ]:
        assert (await http(caller, "GET", file["url"])).status_code == status
        assert (await refused(upload(caller, session, NOTE))).code == code
        assert (await refused(caller(DELETE, id=file["id"]))).code == code
    own_session = await member.session(instance.id)
    borrowed = await refused(member.send(own_session, "Read it.", fileIds=[file["id"]]))
    assert (borrowed.code, borrowed.field) == ("NOT_FOUND", "fileIds")
    assert (await member.node("Session", own_session, "turns { nodes { id } }")) == {
        "turns": {"nodes": []}
    }


async def test_the_cookie_works_only_from_roosts_own_pages(api, session):
    user = await api.new_user(isAdmin=True)
    browser = Api(api.server)
    signed_in = await browser.post(
        "mutation($input: LoginInput!) { login(input: $input) { token } }",
        {"input": {"username": user.user["username"], "password": PASSWORD}},
    )
    cookie = {"cookie": signed_in.headers["set-cookie"].partition(";")[0]}
    (result,) = await upload(browser, session, NOTE, headers=cookie)
    assert (await http(browser, "GET", result["file"]["url"], cookie)).content == NOTE[1]
    elsewhere = cookie | {"origin": "http://127.0.0.1:1"}
    assert (await refused(upload(browser, session, NOTE, headers=elsewhere))).reason == (
        "CROSS_ORIGIN"
    )


async def test_a_closed_sessions_files_can_only_be_read(api, session):
    (file,) = await stored(api, session, NOTE)
    api.server.sql("UPDATE sessions SET status = 'closed' WHERE id = $1", session)
    assert (await refused(upload(api, session, NOTE))).reason == "SESSION_CLOSED"
    assert (await refused(api(DELETE, id=file["id"]))).reason == "SESSION_CLOSED"
    assert (await http(api, "GET", file["url"])).content == NOTE[1]


async def test_images_and_text_reach_the_model(real_bot, model):
    api, script = real_bot.api, model.script("Seen.")
    session = await api.session(real_bot.id)
    files = await stored(
        api,
        session,
        ("small.gif", noise(30, 20, "GIF")),
        ("over 6 MiB.png", noise(1600, 1600)),
        ("wide.txt", "Grüße\r\n你好".encode("utf-16-le")),
        ("report.pdf", pdf_saying("Revenue rose by a third")),
        ("scan.pdf", scan_of(2)),
        ("photo.heic", heic_of(64, 32)),
        ("sheet.xlsx", sample("sheet.xlsx")),
    )
    turn = await send_with(api, session, script, files)
    assert (turn["status"], turn["prompt"]) == ("COMPLETED", script.prompt), turn

    prompt = prompt_in(script)
    for expected in (
        "Grüße\n你好",
        "Revenue rose by a third",
        "page 2 is attached as image 4",
        "12.5%",
    ):
        assert expected in text_of(prompt)
    urls = [part["image_url"]["url"] for part in prompt["content"] if part["type"] == "image_url"]
    small, large, *pages, photo = (
        Image.open(io.BytesIO(base64.b64decode(u.partition(",")[2]))) for u in urls
    )
    assert (small.size, len(pages), photo.size) == ((30, 20), 2, (64, 32))
    assert 500 < large.width == large.height < 1600

    found = await api.node("Session", session, "messages { nodes { attachments { id } } }")
    assert [message["attachments"] for message in found["messages"]["nodes"]] == [
        [{"id": file["id"]} for file in files],
        [],
    ]


async def test_the_agent_reads_long_text_from_its_workspace(real_bot, model):
    def path_in(script):
        return re.search(r"as UTF-8 from (\S+)", text_of(prompt_in(script)))[1]

    api = real_bot.api
    script = model.script(Tool("read", lambda s: {"path": path_in(s), "offset": 8990}), "Read.")
    session = await api.session(real_bot.id)
    files = await stored(api, session, (LONG[0], LONG[1].encode("cp1252")))
    assert (await send_with(api, session, script, files))["status"] == "COMPLETED"
    assert "Zeile" not in text_of(prompt_in(script))
    assert "Zeile 8999 für dich" in script.tool_results()[0]

    copy = real_bot.server.folder(real_bot.id) / "workspace" / path_in(script)
    assert len(list(copy.parent.iterdir())) == 2
    await api(DELETE, id=files[0]["id"])
    await eventually(lambda: not list(copy.parent.iterdir()))


async def test_a_copy_is_never_written_through_a_link(instance, api, session, model, tmp_path):
    files = await stored(api, session, (LONG[0], LONG[1].encode()))
    await send_with(api, session, model.script("Done."), files)
    folder = api.server.folder(instance.id) / "workspace" / "uploads" / session
    (copy,) = folder.iterdir()

    copy.unlink()
    copy.symlink_to(tmp_path / "target")
    assert (await send_with(api, session, model.script("Done."), files))["status"] == "COMPLETED"
    assert copy.read_bytes().decode() == LONG[1]

    copy.unlink()
    folder.rmdir()
    folder.symlink_to(tmp_path)
    turn = await send_with(api, session, model.script("Done."), files)
    assert turn["status"] == "FAILED"
    assert "is a link or a file" in turn["error"]

    script = model.script("Done.")
    turn = await send_with(api, session, script, await stored(api, session, NOTE))
    assert "A note." in script.last_prompt()
    assert "note.txt could not be put in the workspace." in (await notices_in(api, turn))[0]
    assert list(tmp_path.iterdir()) == []


async def test_every_original_is_in_the_workspace(instance, api, session, model):
    originals = {
        "logs.zip": zipped({"a.log": b"1"}),
        f"{'long ' * 30}name.log.gz": gzip.compress(b"started"),
        "voice.ogg": b"OggS" + bytes(99),
        "report.docx": sample("report.docx"),
        "names.csv": "Dvořák;Plzeň\r\n".encode("cp1250"),
        "photo.heic": heic_of(64, 32),
    }
    files = await stored(api, session, *originals.items())
    kinds = ["OTHER", "OTHER", "OTHER", "DOCUMENT", "TEXT", "IMAGE"]
    assert [file["kind"] for file in files] == kinds
    assert [file["mimeType"] for file in files[:2]] == ["application/zip", "application/gzip"]
    await send_with(api, session, script := model.script("Done."), files)
    prompt = script.last_prompt()
    workspace = api.server.folder(instance.id) / "workspace"
    copies = [workspace / path for path in re.findall(r"in your workspace at (\S+)", prompt)]
    assert [copy.read_bytes() for copy in copies] == list(originals.values())
    assert copies[1].name.endswith("name.log.gz")
    (doubt,) = files[4]["warnings"]
    for expected in ("# Quarterly report", "Dvořák;Plzeň\n", f"Warning: {doubt}"):
        assert expected in prompt
    chunks = "SELECT count(*) FROM file_chunks WHERE file_id = $1"
    assert api.server.sql(chunks, files[4]["id"])[0][0] == 1


async def test_what_unpacks_to_too_much_is_refused(api, session):
    log = gzip.compress(bytes(10**7)) * 51
    document = bytearray(sample("report.docx"))
    struct.pack_into("<I", document, document.index(b"PK\1\2") + 24, 10**9)
    for result in await upload(api, session, ("a.log.gz", log), ("b.docx", bytes(document))):
        assert result["error"]["message"].startswith("It unpacks to over 500 MB.")


async def test_a_prompts_images_are_shared_out_and_the_rest_named(bot, bot_kind, model):
    api, session = bot.api, await bot.api.session(bot.id)
    files = await stored(api, session, ("scan.pdf", scan_of(20)), ("photo.png", noise(9, 9)))
    turn = await send_with(api, session, script := model.script("Done."), files)
    why = "page 20, since a prompt can have 20 images."
    assert await notices_in(api, turn) == [f"scan.pdf: The model was not shown {why}"]
    assert f"You are not shown {why}" in script.last_prompt()
    assert "It is attached as image 20." in script.last_prompt()
    if bot_kind[0] == "real":  # the fake shows its model no images
        assert [part["type"] for part in prompt_in(script)["content"]].count("image_url") == 20


async def test_a_model_that_cannot_see_is_told_and_so_is_the_user(bot, model):
    api, script = bot.api, model.script("I cannot see it.")
    agent = await create_agent(api, bot.id, model="test/text-only")
    session = await api.session(bot.id, agentId=agent["id"])
    turn = await send_with(api, session, script, await stored(api, session, ("a.png", noise(9, 9))))
    assert (turn["status"], turn["content"], script.starts) == ("COMPLETED", "I cannot see it.", 1)
    why = "the image, since this model cannot see images."
    assert f"You are not shown {why}" in script.last_prompt()
    assert await notices_in(api, turn) == [f"a.png: The model was not shown {why}"]
    await delete(api, "Agent", agent["id"])


async def test_files_of_the_first_format_are_still_delivered(real_bot, model):
    api, script = real_bot.api, model.script("Seen.")
    session = await api.session(real_bot.id)
    (file,) = await stored(api, session, ("large.png", noise(600, 600)))
    ((images,),) = api.server.sql("SELECT images FROM files WHERE id = $1", file["id"])
    api.server.sql(
        """UPDATE files SET images = '[]', rendition_type = 'image/jpeg', rendition_size = $1
        WHERE id = $2""",
        json.loads(images)[0][1],
        file["id"],
    )
    await send_with(api, session, script, [file])
    assert [part["type"] for part in prompt_in(script)["content"]].count("image_url") == 1
