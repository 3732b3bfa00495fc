"""Tells a workspace's subscribers of changes to its plans and its unattended work."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from models import Owned, Session, Shared
from services.database import before_commit
from services.events.kinds import AboutWork
from services.events.log import EventLog


@dataclass(frozen=True)
class News:
    events: EventLog

    def tell(self, scope: Owned | Session | Shared, kind: type[AboutWork], **values: Any) -> None:
        """For those who may see `scope`. It is written last, as the order of locks demands."""
        subject_id = ""
        if not isinstance(scope, Shared):
            subject_id = scope.instance_id
            values |= {"user_id": scope.user_id, "agent_id": scope.agent_id}
        before_commit(partial(self.events.append, scope.workspace_id, subject_id, kind(**values)))
