"""What tasks and schedules share: the options of unattended work, and following a task."""

import re
from typing import Annotated, Any

import typer

from roost.client.api import Api
from roost.client.lookup import Kind
from roost.client.output import CommandError, ExitCode, note, show_result, warn
from roost.client.streaming.follower import Follower
from roost.client.time_spans import seconds_in
from roost.client.wording import reword

_SHARED = """id createdAt prompt role maxIterations timeoutSeconds
  limits { modelCalls tokens costUsd }
  instance { id name status workspace { id } } agent { id name } creator { id username }"""
TASK = Kind(
    "Task",
    "tasks",
    f"{_SHARED} title status origin originId result error startedAt endedAt session {{ id }}",
    names=("title",),
    is_searchable=True,
)
SCHEDULE = Kind(
    "Schedule",
    "schedules",
    f"""{_SHARED} name description cron timezone cronDescription cronWarnings enabled disabledReason
      nextRunAt lastRunAt runCount failureCount lastTask {{ id status }}""",
    is_searchable=True,
)

Agent = Annotated[str | None, typer.Option(help="An agent other than main.")]
Role = Annotated[str | None, typer.Option(help="The role that the agent works in.")]
Timeout = Annotated[str | None, typer.Option(help="How long a task may take, such as 30m.")]
MaxIterations = Annotated[
    int | None, typer.Option(min=1, max=100, help="How many rounds of tool calls a task may make.")
]
MaxCost = Annotated[str | None, typer.Option(help="How many US dollars a task may spend.")]
Follow = Annotated[bool, typer.Option("--follow", "-f", help="Stream the task until it ends.")]


def work_settings(
    agent: str | None,
    role: str | None,
    timeout: str | None,
    max_iterations: int | None,
    max_cost: str | None,
    present_limits: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """The input's fields for these options. A new cost keeps the other present limits."""
    limits = None if max_cost is None else (present_limits or {}) | {"costUsd": _dollars(max_cost)}
    return {
        "agentId": agent,
        "role": role,
        "timeoutSeconds": None if timeout is None else seconds_in(timeout, "--timeout"),
        "maxIterations": max_iterations,
        "limits": limits,
    }


def report_start(api: Api, task: Any, follow: bool, as_json: bool) -> None:
    """Print a new task's id, or stream the task."""
    if follow:
        note(f"Started {task['id']}.")
        follow_task(api, task, as_json)
    else:
        show_result(task, as_json, task["id"])
        _warn_if_stopped(task)
        note(f"`roost tasks follow {task['id']}` shows it as it runs.")


def follow_task(api: Api, task: Any, as_json: bool) -> None:
    """Stream a task to its end, and fail unless it has completed."""
    _warn_if_stopped(task)
    is_open = task["endedAt"] is None
    follower = Follower(api, task["instance"] if is_open else None, as_json)
    try:
        follower.tell_news(is_waiting=True)
        ended = follower.follow("task", task["id"], (task["session"] or {}).get("id", ""))
    except KeyboardInterrupt:
        note(f"The task goes on. `roost tasks cancel {task['id']}` stops it.")
        raise
    follower.tell_news(is_waiting=False)
    if ended["taskStatus"] != "COMPLETED":
        raise CommandError(reword(ended["error"], has_fields=False) or "The task was cancelled.")


def _warn_if_stopped(task: Any) -> None:
    instance = task["instance"]
    if task["status"] == "PENDING" and instance and instance["status"] in ("STOPPED", "FAILED"):
        name = instance["name"]
        warn(f"{name} is not running, so the task waits for `roost instances start {name}`.")


def _dollars(typed: str) -> str:
    if not (amount := re.fullmatch(r"\$?\s*([0-9]+\.?[0-9]*|\.[0-9]+)", typed.strip())):
        raise CommandError("`--max-cost` must be US dollars, like 5 or 0.25.", ExitCode.USAGE)
    return amount[1]
