"""Snapshots, the operations on instances, and archives to upload."""

import io
import tarfile
from pathlib import Path

from tests.support.api import ApiError
from tests.support.files import http
from tests.support.waiting import eventually

SNAPSHOT = "id status error origin label size warnings url release instanceId"
OPERATION = "id kind status step error warnings release snapshot { id status }"
VERSIONED = " --as {version}"  # makes the fake OpenClaw's command take a version


async def ended_snapshot(api, snapshot):
    async def has_ended():
        seen = await api.node("Snapshot", snapshot["id"], SNAPSHOT)
        return seen["status"] != "PENDING" and seen

    return await eventually(has_ended, api.server.start_timeout)


async def take_snapshot(api, instance, **fields):
    begun = await api.mutate("createSnapshot", "id", instanceId=instance, **fields)
    snapshot = await ended_snapshot(api, begun)
    assert (snapshot["status"], snapshot["error"]) == ("READY", None)
    return snapshot


async def snapshots_of(api, instance):
    query = f"query($id: ID) {{ snapshots(instanceId: $id) {{ nodes {{ {SNAPSHOT} }} }} }}"
    return (await api(query, id=instance))["nodes"]


async def operations_of(api, instance):
    query = (
        f"query($id: ID) {{ instanceOperations(instanceId: $id) {{ nodes {{ {OPERATION} }} }} }}"
    )
    return (await api(query, id=instance))["nodes"]


async def last_operation(api, instance):
    """Wait until the instance's operations have ended, and return the latest."""

    async def have_ended():
        listed = await operations_of(api, instance)
        return (
            listed and not {each["status"] for each in listed} & {"PENDING", "RUNNING"} and listed
        )

    return (await eventually(have_ended, 2 * api.server.start_timeout))[0]


async def restore(api, snapshot, **fields):
    instance = await api.mutate("restoreSnapshot", "id", snapshotId=snapshot["id"], **fields)
    return await last_operation(api, instance["id"])


def answer_of(response):
    if "errors" in (body := response.json()):
        raise ApiError(body["errors"][0])
    return body


async def upload_snapshot(api, content, **parameters):
    return answer_of(await http(api, "POST", "/snapshots", content=content, params=parameters))


async def download(api, snapshot):
    response = await http(api, "GET", f"/snapshots/{snapshot['id']}")
    return response.content if response.is_success else answer_of(response)


async def put_file(api, instance, path, content):
    answer_of(await http(api, "PUT", f"/instances/{instance}/files/{path}", content=content))


async def get_file(api, instance, path):
    """A workspace's file as text, or None if there is none."""
    response = await http(api, "GET", f"/instances/{instance}/files/{path}")
    assert response.status_code in (200, 404), response.text
    return response.text if response.is_success else None


def files_in(archive):
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        return {each.name: tar.extractfile(each).read() for each in tar if each.isfile()}


def archive_of(*entries, folders=("state", "workspace")):
    """Each entry is a name, and bytes for a file or text for a link's target."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as tar:
        for name, content in (*((folder, None) for folder in folders), *entries):
            entry = tarfile.TarInfo(name)
            if isinstance(content, bytes):
                entry.size = len(content)
            else:
                entry.type = tarfile.DIRTYPE if content is None else tarfile.SYMTYPE
                entry.linkname = content or ""
            tar.addfile(entry, io.BytesIO(content) if entry.size else None)
    return packed.getvalue()


def write_tree(folder, files):
    for path, content in files.items():
        Path(folder, path).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, path).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


async def remembered(api, model, session, **fields):
    """Run a turn, and return all that the model was shown of the session."""
    script = model.script("Yes.")
    turn = await api.send(session, script.prompt, **fields)
    await eventually(lambda: script.requests, 2 * api.server.start_timeout)
    assert (await api.ended(turn))["error"] is None
    return str(script.requests[-1]["messages"])


async def notices_in(api, session):
    selection = "messages { nodes { role content { ... on SystemContent { text } } } }"
    messages = (await api.node("Session", session, selection))["messages"]["nodes"]
    return [each["content"]["text"] for each in messages if each["role"] == "SYSTEM"]


async def one_of_each(api, instance, workspace, text):
    """An entity of each type of this domain and of `extensions`, by the type's name."""
    admin, place = api.server.admin, {"instanceId": instance}
    manifest = {"path": "SKILL.md", "content": f"---\nname: notes\ndescription: {text}\n---\n"}
    skill = await api.mutate("uploadSkill", "id", workspaceId=workspace, files=[manifest])
    await api.mutate("installSkill", "id", **place, skillId=skill["id"])
    url = api.server.environment["ROOST_OIDC_ISSUER"]  # which is no MCP server
    server = await admin.mutate(
        "createMcpServer", "id", workspaceId=workspace, name="docs", url=url
    )
    await api.mutate("attachMcpServer", "id", **place, mcpServerId=server["id"])
    await api.mutate("setSnapshotSchedule", "id", **place, cron="@yearly")
    snapshot = await take_snapshot(api, instance, label=text)
    operation = await last_operation(api, instance)
    rows = {"Skill": skill, "McpServer": server, "Snapshot": snapshot}
    return {kind: row["id"] for kind, row in (rows | {"InstanceOperation": operation}).items()}
