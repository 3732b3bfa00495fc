"""Fills a released server, records its answers and rows, and kills it during a turn."""

import secrets
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from tests.support.databases import run_sql
from tests.support.model import Hold, Script
from tests.support.server import Server
from tests.support.upgrade.answers import read_everything
from tests.support.upgrade.contents import Contents, contents_of
from tests.support.upgrade.filling import (
    TURN_EVENTS,
    Filled,
    fill,
    make,
)

WORKSPACE_EVENTS = """subscription($after: String) {
    workspaceEvents(after: $after) { __typename cursor at } }"""


@dataclass
class Killed:
    """What a released server left behind when it was killed in the middle of a turn."""

    server: Server
    filled: Filled
    backup: Path  # from before that turn
    answers_at_backup: dict
    answers_at_kill: dict
    turn_events: list  # of `filled.turn`
    workspace_events: list  # since `filled.workspace_cursor`
    running_turn: str
    running_events: list
    script: Script
    hold: Hold
    contents: Contents
    copy_url: str  # of its database, which `copy_of` copies again for each use


def url_of(server):
    return server.environment["ROOST_DATABASE_URL"] or f"sqlite://{server.data_dir}/roost.db"


async def copy_of(url, postgres, folder):
    name = f"copy_{secrets.token_hex(4)}"
    if postgres:
        await run_sql(postgres.url(), f"CREATE DATABASE {name} TEMPLATE {url.rpartition('/')[2]}")
        return postgres.url(name)
    for suffix in ("", "-wal"):  # a killed server leaves its last writes in the second
        with suppress(FileNotFoundError):
            shutil.copy(url.removeprefix("sqlite://") + suffix, folder / f"{name}{suffix}")
    return f"sqlite://{folder / name}"


async def workspace_events(api, after, up_to):
    async with api.subscribe(WORKSPACE_EVENTS, after=after) as stream:
        await stream.until(lambda event: event["cursor"] == up_to)
    return stream.seen


async def fill_and_kill(release, server, postgres, model, outside):
    admin = server.admin
    filled = await fill(server, model, outside)
    turn_events = await admin.collect(TURN_EVENTS, id=filled.turn)
    (workspace,) = (await admin("{ workspaces { nodes { eventCursor } } }"))["nodes"]
    events = await workspace_events(admin, filled.workspace_cursor, workspace["eventCursor"])
    backup, answers_at_backup = server.data_dir.with_name("roost.backup"), None
    if not postgres:
        answers_at_backup = await read_everything(release.schema, admin)
        await release.back_up(server, backup)

    script = model.script("Before", hold := Hold(), " the upgrade.")
    session = await make(admin, "createSession", instanceId=filled.instance)
    turn = await make(admin, "sendMessage", sessionId=session, text=script.prompt)
    async with admin.subscribe(TURN_EVENTS, id=turn) as stream:
        await stream.until_text("Before")
    answers_at_kill = await read_everything(release.schema, admin)
    await server.kill()
    copy_url = await copy_of(url_of(server), postgres, backup.parent)
    return Killed(
        server=server,
        filled=filled,
        backup=backup,
        answers_at_backup=answers_at_backup,
        answers_at_kill=answers_at_kill,
        turn_events=turn_events,
        workspace_events=events,
        running_turn=turn,
        running_events=stream.seen,
        script=script,
        hold=hold,
        contents=await contents_of(copy_url),
        copy_url=copy_url,
    )
