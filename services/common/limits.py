"""The limits that an operator can change. Each is the setting `ROOST_<NAME>`."""

import os

from pydantic import BaseModel, Field

DEFAULT_START_SECONDS = 180


def _default_concurrent_starts() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max((cores or 1) // 2, 2)


class Limits(BaseModel):
    """This replica's limits on sizes, rates, waits and retention."""

    max_request_bytes: int = Field(
        8 << 20, gt=0, lt=2**31
    )  # JSON can make a prompt six times longer
    max_query_depth: int = Field(20, gt=0, le=100)
    max_query_aliases: int = Field(1000, ge=0, lt=2**31)
    max_query_cost: int = Field(500_000, gt=0, lt=2**31)
    max_operations_per_socket: int = Field(100, gt=0, lt=2**31)
    max_sockets_per_user: int = Field(200, gt=0, lt=2**31)
    max_requests_per_minute: int = Field(6_000, gt=0, lt=2**31)
    max_queued_turns: int = Field(100, gt=0, lt=2**31)
    max_turn_steps: int = Field(10_000, gt=0)
    sign_in_wait_seconds: float = Field(10, gt=0, le=3600)
    password_hash_mib: int = Field(64, ge=8, le=1024)  # the default is from RFC 9106
    agent_wait_seconds: float = Field(180, gt=0)
    agent_start_seconds: float = Field(DEFAULT_START_SECONDS, gt=0, le=86_400)
    max_concurrent_starts: int = Field(default_factory=_default_concurrent_starts, gt=0, lt=2**31)
    max_concurrent_wakes: int = Field(8, gt=0, lt=2**31)
    max_snapshot_bytes: int = Field(20 << 30, gt=0, le=64 << 30)
    terminal_idle_seconds: float = Field(1800, gt=0)
    task_retention_days: int = Field(90, gt=0, le=36_500)
    model_call_retention_days: int = Field(400, gt=0, le=36_500)
    event_retention_days: int = Field(30, gt=0, le=36_500)
