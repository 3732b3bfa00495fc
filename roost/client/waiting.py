"""Waits for a change in a workspace, by subscription."""

from collections.abc import Iterator
from typing import Any

from roost.client.api import Api
from roost.client.lookup import INSTANCE_FIELDS
from roost.client.output import CommandError, ExitCode, note, show_result
from roost.client.wording import reword

EVENTS = """subscription($workspace: ID, $kinds: [WorkspaceEventKind!], $after: String) {
  workspaceEvents(workspaceId: $workspace, kinds: $kinds, after: $after) {
    cursor
    ... on InstanceStatusChanged { instanceId status: instanceStatus statusReason }
    ... on InstanceDeleted { instanceId }
    ... on InstanceConfigRolledBack { instanceId }
  }
}"""


def events_from_now(
    api: Api, workspace_id: str, *kinds: str, is_quiet: bool = False
) -> Iterator[Any]:
    """Call this before reading the state, so that no change is missed."""
    if not (workspace := api.query("workspace", "eventCursor", id=workspace_id)):
        raise CommandError("The workspace is gone.", ExitCode.NOT_FOUND)
    cursor = workspace["eventCursor"]
    return api.follow(EVENTS, is_quiet=is_quiet, workspace=workspace_id, kinds=kinds, after=cursor)


def await_status(api: Api, instance: Any, goal: str) -> Any:
    """Wait until an instance's status settles, and return the instance."""
    workspace, gone = instance["workspace"]["id"], {"status": "DELETED", "statusReason": None}
    pending = {"RUNNING": ("CREATING", "STARTING"), "STOPPED": ("STOPPING",)}
    events = events_from_now(api, workspace, "INSTANCE_STATUS_CHANGED", "INSTANCE_DELETED")
    now = api.query("instance", INSTANCE_FIELDS, id=instance["id"]) or gone
    while now["status"] in pending.get(goal, ("DELETING",)):
        note(f"{now['status'].capitalize()}… {reason_of(now)}".strip())
        now = gone | next(event for event in events if event["instanceId"] == instance["id"])
    return api.query("instance", INSTANCE_FIELDS, id=instance["id"]) or instance | gone


def report_status(instance: Any, goal: str | None, as_json: bool = False) -> None:
    """Print an instance's status, and fail if it is not the one that was waited for."""
    show_result(instance, as_json, f"{instance['name']} is {instance['status'].lower()}.")
    if goal and instance["status"] != goal:
        raise CommandError(reason_of(instance) or "Someone else has changed it meanwhile.")


def reason_of(instance: Any) -> str:
    return reword(instance["statusReason"], has_fields=False)
