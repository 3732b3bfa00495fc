from datetime import UTC, datetime, timedelta

import pytest

from tests.support.api import SESSION_EVENTS, TURN_EVENTS, WORKSPACE_EVENTS, refused, text_in
from tests.support.model import Hold
from tests.support.waiting import eventually


@pytest.mark.databases("sqlite", "postgres")
async def test_old_events_go_and_conversations_stay(new_server, model):
    server = await new_server(ROOST_EVENT_RETENTION_DAYS="7").start()
    admin, hold = server.admin, Hold()
    fleet_cursor = await admin.cursor_now()
    instance = await admin.running_instance(config=model.config())
    idle, busy, recent = sessions = [await admin.session(instance) for _ in range(3)]
    turns = [await admin.send(s, model.script("Early.").prompt, wait=True) for s in sessions]
    early = await admin.collect(TURN_EVENTS, id=turns[0]["id"])
    running = await admin.send(busy, model.script("Before ", hold, "and after.").prompt)
    async with admin.subscribe(TURN_EVENTS, id=running["id"]) as stream:
        await stream.until_text("Before")
    idle_cursor = (await admin.node("Session", idle, "eventCursor"))["eventCursor"]
    await admin.new_user()

    await server.kill()
    now = datetime.now(UTC)
    server.sql("UPDATE events SET at = $1", now - timedelta(days=8))
    server.sql("UPDATE events SET at = $1 WHERE stream_id = $2", now - timedelta(days=6), recent)
    server.sql("UPDATE tokens SET expires_at = $1 WHERE kind = 'sign_in'", now)
    if server.database:
        server.sql("DELETE FROM replicas")  # to spare the wait for its leases
    await server.start()

    def only_the_last_events_remain():
        query = "SELECT count(*) FROM events WHERE at < $1 AND stream_id <> $2 GROUP BY stream_id"
        return set(server.sql(query, now - timedelta(days=7), busy)) == {(1,)}

    await eventually(only_the_last_events_remain)
    assert server.sql("SELECT kind FROM tokens") == [("setting",)]
    for query, variables in [
        (SESSION_EVENTS, {"id": idle, "after": early[0]["cursor"]}),
        (WORKSPACE_EVENTS, {"after": fleet_cursor}),
        (TURN_EVENTS, {"id": turns[0]["id"]}),
    ]:
        assert (await refused(admin.collect(query, **variables))).reason == "CURSOR_EXPIRED"
    assert (await admin.turn(turns[0]))["content"] == "Early."
    assert text_in(await admin.collect(TURN_EVENTS, id=turns[2]["id"])) == "Early."

    hold.release()
    assert text_in(await admin.collect(TURN_EVENTS, id=running["id"])) == "Before and after."
    await admin.send(idle, model.script("Later.").prompt)
    async with admin.subscribe(SESSION_EVENTS, id=idle, after=idle_cursor) as stream:
        await stream.until_text("Later.")
