"""Publishing of changes to a workspace's event stream."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from models import Owned, Session, Shared
from services.events.kinds import AboutWork, Payload
from services.events.log import EventLog
from services.storage.database import before_commit


@dataclass(frozen=True)
class WorkspaceEvents:
    """Appends an event to a workspace's stream as the last write of the open transaction."""

    events: EventLog

    def publish_about(
        self, scope: Owned | Session | Shared, kind: type[AboutWork], **values: Any
    ) -> None:
        """Publish an event to the users who may see `scope`."""
        subject_id = ""
        if not isinstance(scope, Shared):
            subject_id = scope.instance_id
            values |= {"user_id": scope.user_id, "agent_id": scope.agent_id}
        self.publish(scope.workspace_id, subject_id, kind(**values))

    def publish(self, workspace_id: str, instance_id: str | None, event: Payload) -> None:
        before_commit(partial(self.events.append, workspace_id, instance_id or "", event))
