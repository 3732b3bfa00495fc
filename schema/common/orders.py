"""The `orderBy` argument of each list that has one."""

from typing import Any

from models import InstanceStatus, IssueStatus, LoopStatus, Priority, TaskStatus
from schema.common.lists import CREATED_AT, UPDATED_AT, orders_of
from services.storage.ordering import RankKey, TextKey

_DISPLAY_NAME = TextKey("display_name"), "`displayName`"
_NAME = TextKey("name"), "`name`"
_TITLE = TextKey("title"), "`title`"

# Those that need attention come first.
_INSTANCE_STATUSES = (
    *(InstanceStatus.FAILED, InstanceStatus.CREATING, InstanceStatus.STARTING),
    *(InstanceStatus.RUNNING, InstanceStatus.ASLEEP, InstanceStatus.STOPPING),
    *(InstanceStatus.STOPPED, InstanceStatus.DELETING),
)


def _ranked(column: str, values: Any, then: tuple[TextKey, str]) -> tuple[RankKey, str]:
    names = ", ".join(value.name for value in values)
    return RankKey(column, tuple(values), then[0]), f"`{column}` ({names}), then by {then[1]}"


AgentOrder: Any = orders_of("Agent", CREATED_AT=CREATED_AT, NAME=_DISPLAY_NAME)
ChannelOrder: Any = orders_of("Channel", CREATED_AT=CREATED_AT, NAME=_NAME)
InstanceOrder: Any = orders_of(
    "Instance",
    CREATED_AT=CREATED_AT,
    NAME=_DISPLAY_NAME,
    STATUS=_ranked("status", _INSTANCE_STATUSES, _DISPLAY_NAME),
)
IssueOrder: Any = orders_of(
    "Issue",
    CREATED_AT=CREATED_AT,
    UPDATED_AT=UPDATED_AT,
    TITLE=_TITLE,
    STATUS=_ranked("status", IssueStatus, _TITLE),
    PRIORITY=_ranked("priority", (Priority.LOW, Priority.MEDIUM, Priority.HIGH), _TITLE),
)
LoopOrder: Any = orders_of(
    "Loop", CREATED_AT=CREATED_AT, STATUS=_ranked("status", LoopStatus, (TextKey("goal"), "`goal`"))
)
ProjectOrder: Any = orders_of("Project", CREATED_AT=CREATED_AT, UPDATED_AT=UPDATED_AT, TITLE=_TITLE)
ScheduleOrder: Any = orders_of("Schedule", CREATED_AT=CREATED_AT, NAME=_NAME)
SessionOrder: Any = orders_of("Session", CREATED_AT=CREATED_AT, UPDATED_AT=UPDATED_AT, TITLE=_TITLE)
TaskOrder: Any = orders_of(
    "Task", CREATED_AT=CREATED_AT, TITLE=_TITLE, STATUS=_ranked("status", TaskStatus, _TITLE)
)
UserOrder: Any = orders_of(
    "User", CREATED_AT=CREATED_AT, USERNAME=(TextKey("username"), "`username`")
)
WebhookOrder: Any = orders_of("Webhook", CREATED_AT=CREATED_AT, NAME=_NAME)
WorkspaceOrder: Any = orders_of("Workspace", CREATED_AT=CREATED_AT, NAME=_NAME)
