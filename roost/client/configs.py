"""Reads, compares and saves the revisions of an instance's config."""

import difflib
from collections.abc import Iterator
from typing import Any

from roost.client.api import Api, ApiError
from roost.client.output import CommandError, ExitCode, note, show_result, warn
from roost.client.wording import reword

ISSUE = "{ path message }"
REVISION = "revision restoredFrom rollbackReason createdAt servedAt author { id username }"
UPDATE = f"restartNeeded warnings {ISSUE} config {{ {REVISION} }}"
REVISIONS_PER_PAGE = 20  # with their texts, of up to 256 KiB each


class InvalidConfigError(CommandError):
    def __init__(self, issues: list[Any]) -> None:
        lines = ["The config is not valid:", *map(describe_issue, issues)]
        super().__init__("\n  ".join(lines), ExitCode.USAGE)


def revisions(api: Api, instance: Any) -> Iterator[Any]:
    """Yield the revisions with their texts, from the present one back."""
    return api.nodes(
        "configRevisions",
        f"{REVISION} text",
        parent="Instance",
        id=instance["id"],
        first=REVISIONS_PER_PAGE,
    )


def revision(api: Api, instance: Any, number: int | None = None) -> Any:
    """Return the revision with this number, or else the present one."""
    for each in revisions(api, instance):
        if number in (None, each["revision"]):
            return each
    raise CommandError(f"{instance['name']} has no revision {number}.", ExitCode.NOT_FOUND)


def save(api: Api, instance: Any, text: str, base_revision: int | None) -> Any:
    given = {"instanceId": instance["id"], "config": text, "baseRevision": base_revision}
    return change(api, "updateInstanceConfig", given)


def change(api: Api, mutation: str, given: dict[str, Any]) -> Any:
    try:
        return api.mutate(mutation, UPDATE, input=given)
    except ApiError as error:
        if issues := error.extensions.get("issues"):  # all of them, which the message has not
            raise InvalidConfigError(issues) from None
        raise


def report_saved(update: Any, as_json: bool) -> None:
    config = update["config"]
    origin = f", a copy of revision {config['restoredFrom']}" if config["restoredFrom"] else ""
    show_result(update, as_json, f"Saved revision {config['revision']}{origin}.")
    for issue in update["warnings"]:
        warn(describe_issue(issue))
    if update["restartNeeded"]:
        note("The agent restarts once its running turns have ended.")


def describe_issue(issue: Any) -> str:
    return f"{issue['path']}: {reword(issue['message'], has_fields=False)}".removeprefix(": ")


def difference(old: Any, new: Any) -> list[str]:
    """The lines of a unified diff of two revisions."""
    texts = [each["text"].replace("\r\n", "\n").rstrip("\n").split("\n") for each in (old, new)]
    names = [f"revision {each['revision']}" for each in (old, new)]
    return list(difflib.unified_diff(texts[0], texts[1], names[0], names[1], lineterm=""))
