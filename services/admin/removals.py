"""Bans and deletes users, and deletes workspaces.

A deletion first revokes all access and sets `is_deleting`. The remaining steps are idempotent, so
any replica may repeat or finish them.
"""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from tortoise.expressions import Subquery

from models import (
    OPEN_TURN_STATUSES,
    AuditEventType,
    ChannelLink,
    ChildRun,
    DesiredState,
    EventStream,
    Installation,
    Instance,
    InstanceStatus,
    Loop,
    Membership,
    ProviderState,
    Quota,
    Schedule,
    Session,
    Task,
    TaskStatus,
    Token,
    User,
    Webhook,
    Workspace,
    WorkspaceRole,
    WorkStatus,
)
from services.access.accounts import audit_account
from services.access.actor import Actor
from services.access.audit import audit
from services.access.guard import StreamGuard
from services.access.rows import find
from services.automation.issues import Issues
from services.chat.locks import lock_session
from services.chat.sessions import Sessions
from services.common.concurrency import Signal
from services.common.errors import ConflictError, NotFoundError
from services.common.field_rules import note
from services.events.topics import FLEET_TOPIC
from services.events.wakeups import Wakeups
from services.fleet.records import InstanceRecords, lock_workspace
from services.integrations.accounts import AppAccounts
from services.storage.database import transactional

POLL_SECONDS = 60


@dataclass(frozen=True)
class Removals:
    """Handles bans and deletions, and finishes pending deletions in the background."""

    sessions: Sessions
    issues: Issues
    records: InstanceRecords
    app_accounts: AppAccounts
    guard: StreamGuard
    wakeups: Wakeups

    async def ban(self, actor: Actor, user_id: str, reason: str | None) -> User:
        actor.require_admin("ban a user")
        user = await self._ban(actor, await find(actor, User, user_id), reason)
        busy = Session.filter(user=user, turns__status__in=OPEN_TURN_STATUSES).distinct()
        delegating = ChildRun.filter(turn__session__user=user, status=WorkStatus.RUNNING)
        rows = (*await busy.values_list("id"), *await delegating.values_list("session_id"))
        for session_id in sorted({id_ for (id_,) in rows}):
            await self._stop_work(session_id)
        return user

    @transactional
    async def unban(self, actor: Actor, user_id: str) -> User:
        actor.require_admin("lift a ban")
        user = await find(actor, User, user_id)
        user.banned_at = None
        await user.save(update_fields=["banned_at"])
        await audit_account(user, "is no longer banned", actor)
        return user

    async def delete_user(self, actor: Actor, user_id: str, reason: str | None) -> str:
        if user_id != actor.user.id:
            actor.require_admin("delete another user")
        user = await find(actor, User, user_id)
        await self._begin_deleting_user(actor, user, reason)
        await self._erase_user(user)
        return user.id

    async def delete_workspace(self, actor: Actor, workspace_id: str, *, with_all: bool) -> str:
        workspace = await actor.managed_workspace(workspace_id, "delete it")
        await self._begin_deleting_workspace(actor, workspace, with_all)
        await self._erase_workspace(workspace)
        return workspace.id

    async def run(self) -> None:
        """Finish the deletions that were waiting for an instance, or were interrupted."""
        with self.wakeups.listening(FLEET_TOPIC, Signal()) as signal:
            while True:
                for user in await User.filter(is_deleting=True):
                    await self._erase_user(user)
                for workspace in await Workspace.filter(is_deleting=True):
                    await self._erase_workspace(workspace)
                await signal.wait(POLL_SECONDS)

    @transactional
    async def _ban(self, actor: Actor, user: User, reason: str | None) -> User:
        await _another_admin(user)
        user.banned_at = user.banned_at or datetime.now(UTC)
        await user.save(update_fields=["banned_at"])
        await audit_account(user, f"was banned{_because(reason)}", actor)
        await self.guard.access_changed(user.id)
        return user

    @transactional
    async def _stop_work(self, session_id: str) -> None:
        if session := await lock_session(session_id):
            await self.sessions.stop_work(session)

    @transactional
    async def _begin_deleting_user(self, actor: Actor, user: User, reason: str | None) -> None:
        successor = await _another_admin(user)
        await Installation.filter(first_admin_id=user.id).update(first_admin_id=successor.id)
        owned = Membership.filter(user=user, role=WorkspaceRole.OWNER).select_related("workspace")
        for workspace in [membership.workspace for membership in await owned]:
            others = Membership.filter(workspace=workspace).exclude(user_id=user.id)
            roles = {other.role for other in await others.select_for_update()}
            if roles == {WorkspaceRole.MEMBER} and not actor.user.is_admin:
                raise ConflictError(
                    f"You are the last owner of {workspace.name}. Make someone else one first.",
                    reason="LAST_OWNER",
                )
            if not roles and workspace.made_for_id == user.id:
                await self._begin_deleting_workspace(actor, workspace, with_all=True)
        await User.filter(id=user.id).update(is_deleting=True)
        await Token.filter(user=user).delete()
        await Membership.filter(user=user).delete()
        await audit_account(user, f"was deleted{_because(reason)}", actor)
        await self.guard.access_changed(user.id)

    async def _erase_user(self, user: User) -> None:
        for model in (Schedule, Webhook, Loop, Quota):
            await model.filter(user_id=user.id).delete()
        for session in await Session.filter(user=user):
            with suppress(NotFoundError):
                await self._erase_session(session)
        await self.app_accounts.revoke_all(user_id=user.id)
        await self._drop_user(user)

    @transactional
    async def _erase_session(self, session: Session) -> None:
        await Instance.filter(id=session.instance_id).select_for_update(no_key=True)
        for task in await Task.filter(session=session, is_settled=False):
            task.status = TaskStatus.CANCELLED
            await self.issues.on_task_ended(task)
        await self.sessions.erase(session)

    @transactional
    async def _drop_user(self, user: User) -> None:
        linked = ChannelLink.filter(user=user).values("channel__instance_id")
        await self.records.replan(Instance.filter(id__in=Subquery(linked)))
        await User.filter(id=user.id).delete()

    @transactional
    async def _begin_deleting_workspace(
        self, actor: Actor, workspace: Workspace, with_all: bool
    ) -> None:
        await lock_workspace(workspace.id)
        instances = Instance.filter(workspace=workspace).order_by("id")
        if not with_all and await instances.exclude(status=InstanceStatus.DELETING).exists():
            raise ConflictError(
                f"{workspace.name} still has instances. Delete them, or set `deleteInstances`.",
                reason="WORKSPACE_NOT_EMPTY",
            )
        await Workspace.filter(id=workspace.id).update(is_deleting=True)
        for instance in await instances.select_for_update(no_key=True):
            if instance.status is not InstanceStatus.DELETING:
                instance.desired = DesiredState.DELETED
                await self.records.save_desired(instance, InstanceStatus.DELETING)
        for membership in await Membership.filter(workspace=workspace):
            await membership.delete()
            await self.guard.access_changed(membership.user_id)
        details = f"The workspace {workspace.name} ({workspace.id}) was deleted."
        await audit(AuditEventType.WORKSPACE_DELETION, details, None, actor)
        await self.guard.access_changed(workspace.id)

    async def _erase_workspace(self, workspace: Workspace) -> None:
        if not await Instance.exists(workspace=workspace):
            await self.app_accounts.revoke_all(workspace_id=workspace.id)
            await _drop_workspace(workspace.id)


@transactional
async def _drop_workspace(workspace_id: str) -> None:
    kept = Session.filter(workspace_id=workspace_id).values("id")
    await EventStream.filter(id__in=Subquery(kept)).delete()
    await EventStream.filter(id=workspace_id).delete()
    for model in (Quota, ProviderState):
        await model.filter(workspace_id=workspace_id).delete()
    await Workspace.filter(id=workspace_id).delete()


async def _another_admin(leaving: User) -> User:
    admins = User.filter(is_admin=True, banned_at=None, is_deleting=False).order_by("id")
    for admin in await admins.select_for_update(no_key=True):
        is_only_invited = admin.password_hash is None and admin.identity is None
        if admin.id != leaving.id and not is_only_invited:
            return admin
    raise ConflictError(
        f"{leaving.username} is the last administrator. Create another first.", reason="LAST_ADMIN"
    )


def _because(reason: str | None) -> str:
    return f": {text}" if (text := note(reason, "reason")) else ""
