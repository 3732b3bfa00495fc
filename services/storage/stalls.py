"""Frees the locks of a replica that froze in the middle of a statement.

PostgreSQL times out a transaction only while it is idle. One whose client has prepared a statement
and not yet run it counts as active, for ever.
"""

import asyncio

import structlog
from tortoise import connections

from services.storage.database import IDLE_TRANSACTION_SECONDS
from services.storage.postgres_url import APPLICATION_NAME

CHECK_SECONDS = 4

_END_STALLED = f"""
SELECT pg_terminate_backend(pid) FROM pg_stat_activity
WHERE datname = current_database() AND usename = current_user
  AND application_name IN ('{APPLICATION_NAME}', current_setting('application_name'))
  AND backend_xid IS NOT NULL AND state = 'active' AND wait_event = 'ClientRead'
  AND state_change < clock_timestamp() - interval '{IDLE_TRANSACTION_SECONDS} seconds'
"""

log = structlog.get_logger()


async def keep_ending_stalled_transactions() -> None:
    while True:
        await asyncio.sleep(CHECK_SECONDS)
        if ended := await connections.get("default").execute_query_dict(_END_STALLED):
            log.warning("A stalled replica's transactions were ended.", count=len(ended))
