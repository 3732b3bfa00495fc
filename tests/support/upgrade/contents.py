"""What a server's database holds, read with SQL: rows, columns, indexes and constraints."""

import asyncio
import sqlite3
from collections import Counter, defaultdict
from contextlib import closing
from dataclasses import dataclass

import asyncpg
from tortoise import Tortoise

from models.config import MODULES
from services.storage.tables import all_models

SQLITE = {
    "columns": """
        SELECT t.name, c.name, c."notnull" AND c.dflt_value IS NULL
        FROM sqlite_master t, pragma_table_info(t.name) c
        WHERE t.type = 'table' AND t.name NOT LIKE 'message_index%' AND t.name NOT LIKE 'sqlite%'
        ORDER BY t.name, c.cid""",
    "indexes": """
        SELECT t.name, i."unique",
            (SELECT group_concat(name, ', ')
             FROM (SELECT name FROM pragma_index_info(i.name) ORDER BY seqno))
        FROM sqlite_master t, pragma_index_list(t.name) i WHERE t.type = 'table'""",
    "rules": """
        SELECT t.name, printf('%s REFERENCES %s ON DELETE %s', k."from", k."table", k.on_delete)
        FROM sqlite_master t, pragma_foreign_key_list(t.name) k WHERE t.type = 'table'
        UNION SELECT tbl_name, 'TRIGGER ' || name FROM sqlite_master WHERE type = 'trigger'""",
}
POSTGRES = {
    "columns": """
        SELECT table_name, column_name, is_nullable = 'NO' AND column_default IS NULL
        FROM information_schema.columns WHERE table_schema = 'public'
        ORDER BY table_name, ordinal_position""",
    "indexes": r"""
        SELECT tablename, indexdef LIKE 'CREATE UNIQUE%',
            replace(substring(indexdef FROM ' USING \w+ \((.*)\)'), '"', '')
        FROM pg_indexes WHERE schemaname = 'public'""",
    "rules": """
        SELECT conrelid::regclass::text, pg_get_constraintdef(oid) FROM pg_constraint
        WHERE contype = 'f'""",
}


@dataclass
class Contents:
    rows: dict  # by table, each a dict
    required: set  # (table, column) of those that are neither nullable nor have a default
    indexes: set  # (table, whether it is unique, columns)
    rules: set  # (table, foreign key or trigger)


def sqlite_rows(url, statement):
    with closing(sqlite3.connect(url.removeprefix("sqlite://"))) as file, file:
        return file.execute(statement).fetchall()


async def contents_of(url):
    if url.startswith("sqlite://"):
        return await _read(SQLITE, lambda query: asyncio.to_thread(sqlite_rows, url, query))
    connection = await asyncpg.connect(url, timeout=10, command_timeout=30)
    try:
        return await _read(POSTGRES, connection.fetch)
    finally:
        await connection.close()


async def _read(queries, fetch):
    columns, required, rows = defaultdict(list), set(), {}
    for table, column, is_required in await fetch(queries["columns"]):
        columns[table].append(column)
        if is_required:
            required.add((table, column))
    for table, names in columns.items():
        found = await fetch(f'SELECT * FROM "{table}"')
        rows[table] = [dict(zip(names, row, strict=True)) for row in found]
    indexes = {(table, bool(unique), on) for table, unique, on in await fetch(queries["indexes"])}
    return Contents(rows, required, indexes, set(map(tuple, await fetch(queries["rules"]))))


def lost_rows(before, after):
    """By table, the rows of `before` that `after` lacks or has changed. New columns are ignored."""
    lost = {}
    for table, rows in before.items():
        if not rows:
            continue
        kept = Counter(
            tuple(row.get(name, "<no column>") for name in rows[0]) for row in after.get(table, ())
        )
        if missing := Counter(tuple(row.values()) for row in rows) - kept:
            first = dict(zip(rows[0], next(iter(missing)), strict=True))
            lost[table] = f"{missing.total()} of {len(rows)}, such as {str(first)[:1000]}"
    return lost


def declared_indexes():
    """Those that today's models ask for, in the form of `Contents.indexes`."""
    Tortoise.init_models(MODULES, "roost")
    declared = set()
    for model in all_models():
        meta = model._meta
        wanted = [(True, names) for names in meta.unique_together]
        wanted += [(False, getattr(index, "fields", index)) for index in meta.indexes]
        for name in meta.fields_db_projection.keys() - {meta.pk_attr}:
            if (field := meta.fields_map[name]).unique or field.index:
                wanted.append((field.unique, [name]))
        for is_unique, names in wanted:
            columns = [meta.fields_map[name].source_field or name for name in names]
            declared.add((meta.db_table, is_unique, ", ".join(columns)))
    return declared
