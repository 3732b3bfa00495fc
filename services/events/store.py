"""Numbering and storing the events of many streams at once, in SQL: the ORM is too slow for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import orjson
from tortoise import connections

from services.storage.database import transactional, uses_postgres

# Parameter: a JSON array with one array per stream, holding its id, the required lease, that
# lease's holder, the subject, and the kind and data of each event.

_POSTGRES = """
WITH wanted AS (
    SELECT w->>0 AS id, w->>1 AS lease, w->>2 AS holder, w->>3 AS subject_id, w->4 AS events
    FROM jsonb_array_elements($1::text::jsonb) AS w
), held AS (
    SELECT name, replica_id FROM leases WHERE name = ANY (ARRAY(SELECT lease FROM wanted))
    FOR KEY SHARE SKIP LOCKED
), locked AS (
    SELECT id FROM event_streams WHERE id = ANY (ARRAY(
        SELECT id FROM wanted WHERE lease IS NULL OR (lease, holder) IN (SELECT * FROM held)
    )) FOR NO KEY UPDATE {when_locked}
), moved AS (
    UPDATE event_streams s SET head = head + jsonb_array_length(events) FROM wanted w
    WHERE s.id = w.id AND s.id = ANY (ARRAY(SELECT id FROM locked))
    RETURNING s.id, head - jsonb_array_length(events) AS before, subject_id, events
), stored AS (
    INSERT INTO events (stream_id, position, at, kind, subject_id, data)
    SELECT id, before + number, $2, event->>0, subject_id, event->>1
    FROM moved, jsonb_array_elements(events) WITH ORDINALITY AS e(event, number)
)
SELECT id, before FROM moved
"""
_POSTGRES_BY_WAITS = {
    True: _POSTGRES.format(when_locked=""),
    False: _POSTGRES.format(when_locked="SKIP LOCKED"),
}

# Each statement returns at most one row, since SQLite's thread must take the GIL for every row.
_SQLITE_HEADS = """
SELECT json_group_object(s.id, head) AS heads
FROM json_each(?) w CROSS JOIN event_streams s ON s.id = json_extract(w.value, '$[0]')
WHERE json_extract(w.value, '$[1]') IS NULL OR json_extract(w.value, '$[2]') = (
    SELECT replica_id FROM leases WHERE name = json_extract(w.value, '$[1]')
)
"""
_SQLITE_INSERT = """
INSERT INTO events (stream_id, position, at, subject_id, kind, data)
SELECT json_extract(value, '$[0]'), json_extract(value, '$[1]'), ?, json_extract(value, '$[2]'),
    json_extract(value, '$[3]'), json_extract(value, '$[4]')
FROM json_each(?)
"""
_SQLITE_MOVE = """
UPDATE event_streams
SET head = coalesce((SELECT max(position) FROM events WHERE stream_id = event_streams.id), head)
WHERE id IN (SELECT key FROM json_each(?))
"""


@dataclass(slots=True)
class Addition:
    """The events to append to one stream."""

    subject_id: str
    events: Sequence[tuple[str, str]]  # the kind and the data of each
    lease: str | None = None  # if set, nothing is stored unless `holder` has this lease
    holder: str | None = None


async def store(additions: Mapping[str, Addition], at: datetime, *, waits: bool) -> dict[str, int]:
    """Append events to streams, and return the previous head of each stream that was written.

    A stream is skipped if it is gone, if its lease is lost, or if it is locked and `waits` is
    false.
    """
    if not uses_postgres():
        return await _store_in_sqlite(additions, at)
    wanted = [(id_, a.lease, a.holder, a.subject_id, a.events) for id_, a in additions.items()]
    statement = _POSTGRES_BY_WAITS[waits]
    _, rows = await connections.get("default").execute_query(statement, [_json(wanted), at])
    return {row["id"]: row["before"] for row in rows}


@transactional
async def _store_in_sqlite(additions: Mapping[str, Addition], at: datetime) -> dict[str, int]:
    run = connections.get("default").execute_query
    wanted = [(id_, addition.lease, addition.holder) for id_, addition in additions.items()]
    _, (found,) = await run(_SQLITE_HEADS, [_json(wanted)])
    heads: dict[str, int] = orjson.loads(found["heads"])
    rows = [
        (stream_id, position, additions[stream_id].subject_id, *event)
        for stream_id, head in heads.items()
        for position, event in enumerate(additions[stream_id].events, head + 1)
    ]
    await run(_SQLITE_INSERT, [at.isoformat(" "), _json(rows)])
    await run(_SQLITE_MOVE, [found["heads"]])
    return heads


def _json(value: object) -> str:
    return orjson.dumps(value).decode()
