"""The access rules. Services ask the actor, and add no rules of their own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from tortoise.expressions import Q, Subquery
from tortoise.queryset import QuerySet

from models import (
    Agent,
    ArtifactVersion,
    AuditEntry,
    Channel,
    DailyUsage,
    InChannel,
    InSession,
    Instance,
    InstanceOperation,
    McpServer,
    Membership,
    Message,
    ModelCall,
    ModelPrice,
    Owned,
    Quota,
    Session,
    Shared,
    Skill,
    Snapshot,
    Terminal,
    Token,
    Turn,
    User,
    WebhookDelivery,
    Workspace,
    WorkspaceRole,
)
from models.base import Entity
from services.common.errors import BadInputError, ForbiddenError, found

Row = TypeVar("Row", bound=Entity)

# For each model, the relation that leads to its workspace, instance and user columns.
_PATHS_TO_OWNER: dict[type[Entity], str] = {
    Owned: "",
    Session: "",
    InSession: "session__",
    ArtifactVersion: "artifact__session__",
    WebhookDelivery: "webhook__",
}


@dataclass(frozen=True)
class Actor:
    """A signed-in user, with their rights as they stood when the operation began."""

    user: User
    token: Token
    roles: Mapping[str, WorkspaceRole]  # by workspace id
    granted: frozenset[str]  # instance ids
    address: str

    @property
    def rights(self) -> object:
        """Everything that the access rules depend on, for comparing two actors."""
        return self.user.id, self.user.is_admin, self.roles, self.granted

    # What the actor may see. Every read starts from one of these.

    def workspaces(self) -> QuerySet[Workspace]:
        return Workspace.filter(self._unless_admin(Q(id__in=list(self.roles))))

    def users(self) -> QuerySet[User]:
        colleagues = Membership.filter(workspace_id__in=self._owned()).values("user_id")
        known = Q(id=self.user.id) | Q(id__in=Subquery(colleagues))
        return User.filter(self._unless_admin(known), is_deleting=False)

    def tokens(self) -> QuerySet[Token]:
        return Token.filter(self._unless_admin(Q(user_id=self.user.id)))

    def memberships(self) -> QuerySet[Membership]:
        known = Q(user_id=self.user.id) | Q(workspace_id__in=self._owned())
        return Membership.filter(self._unless_admin(known))

    def instances(self) -> QuerySet[Instance]:
        usable = Q(workspace_id__in=self._owned()) | Q(id__in=list(self.granted))
        return Instance.filter(self._unless_admin(usable))

    def agents(self) -> QuerySet[Agent]:
        usable = Q(instance__workspace_id__in=self._owned()) | Q(instance_id__in=list(self.granted))
        return Agent.filter(self._unless_admin(usable))

    def sessions(self) -> QuerySet[Session]:
        return Session.filter(self.in_visible_session(""))

    def turns(self) -> QuerySet[Turn]:
        return Turn.filter(self.in_visible_session("session__"))

    def messages(self) -> QuerySet[Message]:
        return Message.filter(self.in_visible_session("session__"))

    def channels(self) -> QuerySet[Channel]:
        return Channel.filter(self._unless_admin(Q(workspace_id__in=self._owned())))

    def snapshots(self) -> QuerySet[Snapshot]:
        managed = self._unless_admin(Q(workspace_id__in=self._owned()))
        return Snapshot.filter(managed, is_deleted=False)

    def terminals(self) -> QuerySet[Terminal]:
        return Terminal.filter(self._unless_admin(Q(workspace_id__in=self._owned())))

    def usage(self) -> QuerySet[DailyUsage]:
        known = Q(user_id=self.user.id) | Q(workspace_id__in=self._owned())
        return DailyUsage.filter(self._unless_admin(known))

    def model_calls(self) -> QuerySet[ModelCall]:
        known = Q(user_id=self.user.id) | Q(workspace_id__in=self._owned())
        return ModelCall.filter(self._unless_admin(known))

    def quotas(self) -> QuerySet[Quota]:
        """The quotas that the actor manages or is subject to."""
        usable = Q(instance_id=None) | Q(instance_id__in=list(self.granted))
        shared = Q(usable, user_id=None, workspace_id__in=list(self.roles))
        known = shared | Q(user_id=self.user.id) | Q(workspace_id__in=self._owned())
        return Quota.filter(self._unless_admin(known))

    def rows(self, model: type[Row]) -> QuerySet[Row]:
        """The visible rows of any model that has an id."""
        known: dict[type, Callable[[], QuerySet[Any]]] = {
            Agent: self.agents,
            Instance: self.instances,
            User: self.users,
            Workspace: self.workspaces,
            Turn: self.turns,
            Channel: self.channels,
            ModelCall: self.model_calls,
            Quota: self.quotas,
            Snapshot: self.snapshots,
            Terminal: self.terminals,
        }
        if model in known:
            return known[model]()
        if model in (InstanceOperation, McpServer):
            return model.filter(self._unless_admin(Q(workspace_id__in=self._owned())))
        if InChannel in model.__mro__:
            return model.filter(self._unless_admin(Q(channel__workspace_id__in=self._owned())))
        if {Shared, ModelPrice, Skill}.intersection(model.__mro__):
            return model.filter(self._unless_admin(Q(workspace_id__in=list(self.roles))))
        path = next(path for kind, path in _PATHS_TO_OWNER.items() if issubclass(model, kind))
        return model.filter(self.in_visible_session(path))

    def may_see_session_of(self, workspace_id: str, instance_id: str, user_id: str) -> bool:
        is_own = user_id == self.user.id and instance_id in self.granted
        return is_own or self.manages(workspace_id)

    def audit_entries(self) -> QuerySet[AuditEntry]:
        if not (self.user.is_admin or self._owned()):
            raise ForbiddenError("Only an administrator or an owner may read the audit log.")
        return AuditEntry.filter(self._unless_admin(Q(workspace_id__in=self._owned())))

    def may_use(self, workspace_id: str, instance_id: str) -> bool:
        return self.manages(workspace_id) or instance_id in self.granted

    # What the actor may change.

    def manages(self, workspace_id: str) -> bool:
        return self.user.is_admin or self.roles.get(workspace_id) is WorkspaceRole.OWNER

    def may_run_code(self, *, shares_host: bool) -> bool:
        """Code on an instance that shares the server's host is for administrators alone."""
        return self.user.is_admin or not shares_host

    def may_know_all_of(self, user: User) -> bool:
        return self.user.is_admin or user.id == self.user.id

    def require_admin(self, action: str, field: str | None = None) -> None:
        if not self.user.is_admin:
            raise ForbiddenError(f"Only an administrator may {action}.", field=field)

    def require_to_run_code(
        self, action: str, field: str | None = None, *, shares_host: bool
    ) -> None:
        if not self.may_run_code(shares_host=shares_host):
            self.require_admin(action, field)

    def require_manager(self, workspace_id: str, action: str) -> None:
        if not self.manages(workspace_id):
            raise ForbiddenError(f"Only an owner of the workspace may {action}.")

    async def workspace(self, workspace_id: str | None) -> Workspace:
        """The named workspace, or else the actor's only one."""
        candidates = self.workspaces()
        if workspace_id is not None:
            candidates = candidates.filter(id=workspace_id)
        elif self.roles:
            candidates = candidates.filter(id__in=list(self.roles))
        workspaces = await candidates.limit(2)
        if len(workspaces) > 1:
            raise BadInputError(
                "You have several workspaces. Pass `workspaceId`.", field="workspaceId"
            )
        usable = (workspace for workspace in workspaces if not workspace.is_deleting)
        return found(next(usable, None), "workspace", "workspaceId")

    async def managed_workspace(self, workspace_id: str | None, action: str) -> Workspace:
        workspace = await self.workspace(workspace_id)
        self.require_manager(workspace.id, action)
        return workspace

    async def find_instance(
        self, id_or_name: str, field: str = "id", preferred_workspace_id: str | None = None
    ) -> Instance | None:
        reference = id_or_name.strip().lower()
        candidates = self.instances().filter(Q(id=reference) | Q(name=reference))
        matches = await candidates.limit(2)
        if len(matches) > 1 and preferred_workspace_id:
            preferred = (
                each for each in await candidates if each.workspace_id == preferred_workspace_id
            )
            matches = list(preferred) or matches
        if len(matches) > 1:
            raise BadInputError(
                f"Several of your workspaces have an instance named {reference}. Pass its id.",
                field=field,
            )
        return next(iter(matches), None)

    async def instance(self, id_or_name: str, field: str = "id") -> Instance:
        return found(await self.find_instance(id_or_name, field), "instance", field)

    async def managed_instance(self, id_or_name: str, action: str, field: str = "id") -> Instance:
        instance = await self.instance(id_or_name, field)
        self.require_manager(instance.workspace_id, action)
        return instance

    def _owned(self) -> list[str]:
        return [id_ for id_, role in self.roles.items() if role is WorkspaceRole.OWNER]

    def _unless_admin(self, restriction: Q) -> Q:
        return Q() if self.user.is_admin else restriction

    def in_visible_session(self, path: str) -> Q:
        """Filter rows to those of a visible session. `path` is the relation from the row to it."""

        def where(**conditions: object) -> Q:
            return Q(**{path + column: value for column, value in conditions.items()})  # type: ignore[arg-type]

        own = where(user_id=self.user.id, instance_id__in=list(self.granted))
        return self._unless_admin(where(workspace_id__in=self._owned()) | own)
