"""Types for users, workspaces, members and tokens."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import strawberry
from strawberry import ID, Parent

import models
from models import WorkspaceRole
from schema.access.permissions import WorkspacePermissions
from schema.access.profiles import Account
from schema.common.context import Info
from schema.common.describe import arg, describe_enum, field, resolver
from schema.common.lists import search_in
from schema.common.relay import After, Before, First, Last, Node, connection_of
from services.access import permissions
from services.access.workspace_summary import Runtime, RuntimeStatus, last_message_in, runtimes_of
from services.storage.paging import Page, PageRequest

if TYPE_CHECKING:
    from schema.chat.messages import Message
    from schema.fleet.instances import InstanceConnection

OMIT_IF_SOLE_WORKSPACE = "May be omitted by a viewer with just one workspace."

describe_enum(
    RuntimeStatus,
    "How a workspace's instances stand.",
    PROVISIONING="One is on its way, and none has failed.",
    READY="Some are running, and none is on its way or has failed.",
    OFFLINE="None is meant to run.",
    FAILED="One has failed.",
    DELETING="The workspace is being deleted.",
)
describe_enum(
    WorkspaceRole,
    "What a member may do in a workspace.",
    OWNER="Manages all that is in the workspace, and sees every session.",
    MEMBER="Uses the instances granted to them, and sees only their own sessions there.",
)


@strawberry.type(description="Someone who can sign in.")
class User(Node):
    row_type = models.User

    username: str = field("The name to sign in with, in lower case.")
    is_admin: bool = field("An administrator may do everything, in every workspace.")
    email: str | None = field("From their invitation, or as the OpenID issuer has verified it.")
    nickname: str | None = field("What to call them.")
    given_name: str | None = field("Their given name.")
    family_name: str | None = field("Their family name.")
    avatar: str | None = field("An image's address, an emoji or initials.")
    banned_at: datetime | None = field("Since when they are shut out. Null if they are not.")
    created_at: datetime = field("When the user was created.")

    @resolver(Account | None)
    @staticmethod
    def account(user: Parent[models.User], info: Info) -> models.User | None:
        """Their private details. Null for all but themselves and administrators."""
        return user if info.context.actor.may_know_all_of(user) else None


UserConnection = connection_of(User)


@strawberry.type(description="A user's place in a workspace.")
class WorkspaceMember:
    role: WorkspaceRole = field("What the user may do there.")

    @resolver(User)
    @staticmethod
    async def user(member: Parent[models.Membership], info: Info) -> models.User | None:
        """Who it is."""
        return await info.context.load(info.context.services.accounts.users_by_id, member.user_id)

    @resolver(Annotated["InstanceConnection", strawberry.lazy("schema.fleet.instances")])
    @staticmethod
    async def granted_instances(
        member: Parent[models.Membership],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Instance]:
        """The instances that they were granted, oldest first. An owner needs no grant."""
        page = PageRequest(first, after, last, before)
        workspaces = info.context.services.workspaces
        return await workspaces.granted_instances(info.context.actor, member, page)


WorkspaceMemberConnection = connection_of(WorkspaceMember)


@strawberry.type(description="A workspace's instances, as far as the viewer may use them.")
class WorkspaceRuntime:
    status: RuntimeStatus = field("How they stand, taken together.")
    instance_count: int = field("How many there are.")
    running_count: int = field("How many of them are running.")
    agent_count: int = field("How many agents they have.")


@strawberry.type(description="A tenant: members, and the instances and credentials they share.")
class Workspace(Node):
    row_type = models.Workspace

    name: str = field("The name that people see.")
    created_at: datetime = field("When the workspace was created.")
    updated_at: datetime = field("When it last changed.")

    @resolver(WorkspaceRuntime)
    @staticmethod
    async def runtime(workspace: Parent[models.Workspace], info: Info) -> Runtime:
        """Its instances at a glance."""
        return await info.context.batch(runtimes_of, (info.context.actor, workspace))

    @resolver(Annotated["Message", strawberry.lazy("schema.chat.messages")] | None)
    @staticmethod
    async def last_message(
        workspace: Parent[models.Workspace], info: Info
    ) -> models.Message | None:
        """The latest text, notice or action card in the sessions that the viewer may see."""
        return await last_message_in(info.context.actor, workspace)

    @resolver()
    @staticmethod
    def viewer_role(workspace: Parent[models.Workspace], info: Info) -> WorkspaceRole | None:
        """The viewer's role here. Null for an administrator who is not a member."""
        return info.context.actor.roles.get(workspace.id)

    @resolver(WorkspacePermissions)
    @staticmethod
    def viewer_permissions(
        workspace: Parent[models.Workspace], info: Info
    ) -> permissions.WorkspacePermissions:
        """What the viewer may do here."""
        return permissions.in_workspace(info.context.actor, workspace.id)

    @resolver()
    @staticmethod
    async def event_cursor(workspace: Parent[models.Workspace], info: Info) -> str:
        """The cursor of its latest event, from which `workspaceEvents` can go on."""
        return await info.context.batch(
            info.context.services.workspaces.event_cursors, workspace.id
        )

    @resolver(WorkspaceMemberConnection)
    @staticmethod
    async def members(
        workspace: Parent[models.Workspace],
        info: Info,
        user_id: Annotated[ID | None, arg("Only this user.")] = None,
        search: Annotated[str | None, search_in("the username, email address or names")] = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Membership]:
        """The members, oldest first. Those who are not owners see only themselves."""
        page = PageRequest(first, after, last, before)
        return await info.context.services.workspaces.members(
            info.context.actor, workspace.id, page, user_id=user_id, search=search
        )


WorkspaceConnection = connection_of(Workspace)


@strawberry.type(description="A long-lived token with which a program acts as its user.")
class ApiToken(Node):
    row_type = models.Token

    name: str = field("What the token is for.")
    masked: str = field("The token's last four characters.")
    created_at: datetime = field("When the token was created.")
    expires_at: datetime | None = field("When it stops working. Null if it does not expire.")


ApiTokenConnection = connection_of(ApiToken)


@strawberry.type(description="An API token, with the secret that is shown only this once.")
class CreatedApiToken:
    token: str = field("Send it as `Authorization: Bearer <token>`.")
    api_token: models.Token = field("The token's record.", ApiToken)


@strawberry.type(description="A successful sign-in.")
class SignIn:
    token: str = field("Send it as `Authorization: Bearer <token>`.")
    expires_at: datetime | None = field("When the token stops working.", datetime)
    user: models.User = field("Who signed in.", User)


@strawberry.type(description="Opens one WebSocket, with the rights of the token that asked for it.")
class SocketToken:
    token: str = field("Add it to the socket's address as `?token=`, or send it as a bearer token.")
    expires_at: datetime | None = field("By when the socket must be opened.", datetime)


@strawberry.input(description="A username and its password.")
class LoginInput:
    username: str = field("Letter case does not matter.")
    password: str = field("The user's password.")


@strawberry.input
class SeatInput:
    workspace_id: ID | None = field(
        f"The workspace to join. {OMIT_IF_SOLE_WORKSPACE}", default=None
    )
    role: WorkspaceRole = field("The user's role there.", default=WorkspaceRole.MEMBER)
    is_admin: bool = field("Only an administrator may create another.", default=False)


@strawberry.input(description="A new user.")
class CreateUserInput(SeatInput):
    username: str = field("An email address, or letters and digits in any script and `._-+@`.")
    password: str = field("At least 8 characters.")


@strawberry.input(description="Someone who is to sign in by single sign-on.")
class InviteUserInput(SeatInput):
    email: str = field("The address that the OpenID issuer has verified for them.")


@strawberry.input(description="A new API token for the viewer.")
class CreateApiTokenInput:
    name: str = field("What the token is for.")
    expires_at: datetime | None = field("When it stops working. By default, never.", default=None)


@strawberry.input(description="A new workspace.")
class CreateWorkspaceInput:
    name: str = field("The name that people see.")


@strawberry.input(description="Changes to a workspace.")
class UpdateWorkspaceInput:
    id: ID = field("The workspace.")
    name: str = field("The name that people see.")


@strawberry.input(description="A user's place in a workspace.")
class SetWorkspaceMemberInput:
    user_id: ID = field("The user.")
    role: WorkspaceRole = field("What they may do.", default=WorkspaceRole.MEMBER)
    workspace_id: ID | None = field(OMIT_IF_SOLE_WORKSPACE, default=None)
