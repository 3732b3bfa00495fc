"""Workspaces, their members, and the members' grants."""

from collections.abc import AsyncGenerator, Collection, Sequence
from dataclasses import dataclass, replace

from tortoise.expressions import Subquery

from models import Grant, Instance, Membership, User, Workspace, WorkspaceRole
from models.base import ID_LENGTH
from services.access.actor import Actor
from services.access.guard import StreamGuard
from services.common.errors import ConflictError, found
from services.common.text import clean_label
from services.events.kinds import AboutSession, AboutWork, ForOwners, WorkspaceChanged
from services.events.log import EventLog, StoredEvent
from services.storage.database import transactional
from services.storage.paging import Page, PageRequest, paginate
from services.storage.text_filter import matching


@dataclass(frozen=True)
class EventFilter:
    """The conditions of a subscription to a workspace's events. None matches anything."""

    kinds: Collection[str] | None
    instance_id: str | None
    agent_id: str | None
    loop_id: str | None

    def matches(self, event: StoredEvent) -> bool:
        payload = event.payload
        return (
            (self.kinds is None or type(payload).__name__ in self.kinds)
            and self.instance_id in (None, event.subject_id)
            and self.agent_id in (None, getattr(payload, "agent_id", None))
            and self.loop_id in (None, getattr(payload, "loop_id", None))
        )


class Workspaces:
    """Manages workspaces, members and grants, and streams a workspace's events."""

    def __init__(self, events: EventLog, guard: StreamGuard) -> None:
        self._events = events
        self._guard = guard

    @transactional
    async def create(self, actor: Actor, name: str) -> Workspace:
        actor.require_admin("create a workspace")
        return await self.add(clean_label(name, "name"))

    @transactional
    async def add(self, name: str, made_for_id: str | None = None) -> Workspace:
        workspace = await Workspace.create(name=name, made_for_id=made_for_id)
        await self._events.create_stream(workspace.id)
        return workspace

    @transactional
    async def rename(self, actor: Actor, workspace_id: str, name: str) -> Workspace:
        workspace = await actor.managed_workspace(workspace_id, "rename it")
        workspace.name = clean_label(name, "name")
        await workspace.save(update_fields=["name", "updated_at"])
        await self._events.append(workspace.id, "", WorkspaceChanged())
        return workspace

    async def page(self, actor: Actor, page: PageRequest, search: str | None) -> Page[Workspace]:
        return await paginate(matching(actor.workspaces(), search), page)

    async def by_id(self, actor: Actor, ids: Sequence[str]) -> list[Workspace]:
        return await actor.workspaces().filter(id__in=ids)

    async def members(
        self,
        actor: Actor,
        workspace_id: str,
        page: PageRequest,
        *,
        user_id: str | None,
        search: str | None,
    ) -> Page[Membership]:
        members = actor.memberships().filter(workspace_id=workspace_id)
        if user_id is not None:
            members = members.filter(user_id=user_id[:ID_LENGTH])
        if search:
            members = members.filter(
                user_id__in=Subquery(matching(User.all(), search).values("id"))
            )
        return await paginate(members, page)

    @transactional
    async def set_member(
        self, actor: Actor, workspace_id: str | None, user_id: str, role: WorkspaceRole
    ) -> Membership:
        workspace = await actor.managed_workspace(workspace_id, "change its members")
        user = found(await actor.users().get_or_none(id=user_id), "user", "userId")
        if role is not WorkspaceRole.OWNER:
            await _keep_an_owner(actor, workspace, without=user.id)
        membership, _ = await Membership.update_or_create(
            {"role": role}, workspace=workspace, user=user
        )
        await self._rights_changed(workspace.id, user.id)
        return membership

    @transactional
    async def remove_member(self, actor: Actor, workspace_id: str | None, user_id: str) -> str:
        workspace = await actor.managed_workspace(workspace_id, "remove its members")
        membership = await _membership(workspace.id, user_id)
        await _keep_an_owner(actor, workspace, without=user_id)
        await membership.delete()
        await self._rights_changed(workspace.id, user_id)
        return user_id

    @transactional
    async def grant(self, actor: Actor, instance_id: str, user_id: str) -> Instance:
        instance = await actor.managed_instance(instance_id, "grant access", "instanceId")
        membership = await _membership(instance.workspace_id, user_id)
        grant = Grant(membership=membership, instance_id=instance.id)
        await Grant.bulk_create([grant], ignore_conflicts=True)
        await self._rights_changed(instance.workspace_id, user_id)
        return instance

    @transactional
    async def revoke(self, actor: Actor, instance_id: str, user_id: str) -> Instance:
        instance = await actor.managed_instance(instance_id, "revoke access", "instanceId")
        membership = await _membership(instance.workspace_id, user_id)
        await Grant.filter(membership=membership, instance_id=instance.id).delete()
        await self._rights_changed(instance.workspace_id, user_id)
        return instance

    async def _rights_changed(self, workspace_id: str, user_id: str) -> None:
        """Have frontends read what they may see anew, and authorize the user's streams again."""
        await self._events.append(workspace_id, "", WorkspaceChanged())
        await self._guard.access_changed(user_id)  # last, which is the order of these locks

    async def granted_users(self, actor: Actor, instance_id: str, page: PageRequest) -> Page[User]:
        holders = Membership.filter(grants__instance_id=instance_id).values("user_id")
        return await paginate(actor.users().filter(id__in=Subquery(holders)), page)

    async def granted_instances(
        self, actor: Actor, member: Membership, page: PageRequest
    ) -> Page[Instance]:
        granted = Grant.filter(membership=member).values("instance_id")
        return await paginate(actor.instances().filter(id__in=Subquery(granted)), page)

    async def event_cursors(self, ids: Sequence[str]) -> list[str]:
        return await self._events.latest_cursors(ids)

    async def follow_events(
        self, actor: Actor, workspace_id: str | None, cursor: str | None, wanted: EventFilter
    ) -> AsyncGenerator[StoredEvent]:
        if wanted.instance_id is not None:
            instance = await actor.instance(wanted.instance_id, "instanceId")
            wanted = replace(wanted, instance_id=instance.id)
            workspace_id = workspace_id or instance.workspace_id
        workspace = await actor.workspace(workspace_id)
        after = await self._events.position_of(workspace.id, cursor)
        return self._guard.guard(
            actor,
            about=workspace.id,
            authorize=lambda actor: actor.workspace(workspace.id),
            open_batches=lambda signal: self._events.follow(workspace.id, after, signal),
            visible=lambda actor, event: wanted.matches(event) and _is_visible(actor, event),
        )


def _is_visible(actor: Actor, event: StoredEvent) -> bool:
    """Whether the actor may see a workspace event.

    Its subject is an instance's id, or empty if it is about the whole workspace.
    """
    payload, workspace_id, instance_id = event.payload, event.stream_id, event.subject_id
    if isinstance(payload, AboutSession | AboutWork) and payload.user_id:
        if instance_id:
            return actor.may_see_session_of(workspace_id, instance_id, payload.user_id)
        return payload.user_id == actor.user.id or actor.manages(workspace_id)
    if isinstance(payload, ForOwners):
        return actor.manages(workspace_id)
    return not instance_id or actor.may_use(workspace_id, instance_id)


async def _membership(workspace_id: str, user_id: str) -> Membership:
    membership = await Membership.get_or_none(workspace_id=workspace_id, user_id=user_id)
    return found(membership, "member of this workspace", "userId")


async def _keep_an_owner(actor: Actor, workspace: Workspace, without: str) -> None:
    """Refuse to remove the last owner. An administrator may, since they keep access anyway."""
    owners = Membership.filter(workspace=workspace, role=WorkspaceRole.OWNER).select_for_update()
    if not actor.user.is_admin and all(owner.user_id == without for owner in await owners):
        raise ConflictError(
            "This is the workspace's last owner. Make someone else an owner first.",
            reason="LAST_OWNER",
            field="userId",
        )
