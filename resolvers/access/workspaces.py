"""Root fields for sign-in, tokens, users, workspaces and their members."""

from typing import Annotated

import strawberry
from strawberry import ID

import models
from resolvers.common.arguments import InstanceId, InWorkspace, UserId, WorkspaceId
from schema.access.workspaces import (
    ApiTokenConnection,
    CreateApiTokenInput,
    CreatedApiToken,
    CreateUserInput,
    CreateWorkspaceInput,
    InviteUserInput,
    LoginInput,
    SeatInput,
    SetWorkspaceMemberInput,
    SignIn,
    SocketToken,
    UpdateWorkspaceInput,
    User,
    UserConnection,
    Workspace,
    WorkspaceConnection,
    WorkspaceMember,
)
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.common.lists import order_of, search_in
from schema.common.orders import UserOrder, WorkspaceOrder
from schema.common.relay import After, Before, First, Last
from schema.fleet.instances import Instance
from services.access.accounts import NewMembership
from services.access.tokens import IssuedToken, authenticate, issue_socket_token, redeem_link_code
from services.storage.paging import Page, PageRequest

IdToken = Annotated[str, arg("An ID token from the server's OpenID issuer.")]
AccessToken = Annotated[
    str | None,
    arg("The access token that came with it, to ask the issuer for claims that it lacks."),
]


@strawberry.type
class AccessQuery:
    @resolver(User)
    def viewer(self, info: Info) -> models.User:
        """The user who is signed in."""
        return info.context.actor.user

    @resolver()
    async def single_sign_on_url(self, info: Info) -> str | None:
        """Where a browser signs in by single sign-on. Null if it cannot. Anyone may ask."""
        return await info.context.services.single_sign_on.browser_url()

    @resolver(User | None)
    async def user(self, info: Info, id: UserId) -> models.User | None:
        """A user, by their id. Null unless `users` would list them."""
        return await info.context.load(info.context.services.accounts.users_by_id, id)

    @resolver(UserConnection)
    async def users(
        self,
        info: Info,
        workspace_id: InWorkspace = None,
        search: Annotated[str | None, search_in("the names or email")] = None,
        order_by: UserOrder = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.User]:
        """The viewer, and the members of the workspaces that they manage, oldest first."""
        page = PageRequest(first, after, last, before, order_of(order_by))
        return await info.context.services.accounts.users(
            info.context.actor, page, workspace_id, search
        )

    @resolver(Workspace | None)
    async def workspace(
        self, info: Info, id: Annotated[ID, arg("The workspace's id.")]
    ) -> models.Workspace | None:
        """A workspace, by its id."""
        return await info.context.load(info.context.services.workspaces.by_id, id)

    @resolver(WorkspaceConnection)
    async def workspaces(
        self,
        info: Info,
        search: Annotated[str | None, search_in("the name")] = None,
        order_by: WorkspaceOrder = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Workspace]:
        """The viewer's workspaces, oldest first. An administrator sees them all."""
        page = PageRequest(first, after, last, before, order_of(order_by))
        return await info.context.services.workspaces.page(info.context.actor, page, search)

    @resolver(ApiTokenConnection)
    async def api_tokens(
        self,
        info: Info,
        user_id: Annotated[ID | None, arg("Another user, for an administrator.")] = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Token]:
        """The viewer's API tokens, oldest first."""
        page = PageRequest(first, after, last, before)
        return await info.context.services.accounts.api_tokens(info.context.actor, user_id, page)


@strawberry.type
class AccessMutation:
    @resolver()
    async def login(self, info: Info, input: Annotated[LoginInput, arg("Who you are.")]) -> SignIn:
        """Sign in. Over HTTP this also sets a cookie, for pages on Roost's own origin."""
        client = info.context.client
        accounts = client.services.accounts
        return await _signed_in(
            info, await accounts.login(input.username, input.password, client.address)
        )

    @resolver()
    async def login_with_id_token(
        self, info: Info, id_token: IdToken, access_token: AccessToken = None
    ) -> SignIn:
        """Sign in by single sign-on, or sign up where that is allowed. It sets the cookie too."""
        issued = await info.context.services.single_sign_on.login(id_token, access_token)
        return await _signed_in(info, issued)

    @resolver()
    async def login_with_link(
        self, info: Info, code: Annotated[str, arg("What follows `#code=` in the link.")]
    ) -> SignIn:
        """Sign in with the one-time link that `roost serve` prints. It sets the cookie too."""
        return await _signed_in(info, await redeem_link_code(code))

    @resolver(User)
    async def link_id_token(
        self, info: Info, id_token: IdToken, access_token: AccessToken = None
    ) -> models.User:
        """Let the viewer sign in by single sign-on, as the token's subject."""
        single_sign_on = info.context.services.single_sign_on
        return await single_sign_on.link(info.context.actor, id_token, access_token)

    @resolver()
    async def create_socket_token(self, info: Info) -> SocketToken:
        """A token that is safe to put in a WebSocket's address: it works once, within a minute."""
        issued = await issue_socket_token(info.context.actor)
        return SocketToken(token=issued.secret, expires_at=issued.token.expires_at)

    @resolver(ID)
    async def logout(self, info: Info) -> str:
        """End this sign-in and its subscriptions, and clear the cookie. Returns the user's id."""
        user_id = await info.context.services.accounts.logout(info.context.actor)
        info.context.client.remember(None)
        return user_id

    @resolver(User)
    async def create_user(
        self, info: Info, input: Annotated[CreateUserInput, arg("The user.")]
    ) -> models.User:
        """Create a user in a workspace that the viewer manages."""
        return await info.context.services.accounts.create_user(
            info.context.actor, input.username, input.password, _seat(input)
        )

    @resolver(User)
    async def invite_user(
        self, info: Info, input: Annotated[InviteUserInput, arg("Whom, and as what.")]
    ) -> models.User:
        """Create a user for someone's first single sign-on. Roost sends no mail."""
        accounts = info.context.services.accounts
        return await accounts.invite_user(info.context.actor, input.email, _seat(input))

    @resolver()
    async def create_api_token(
        self, info: Info, input: Annotated[CreateApiTokenInput, arg("The token.")]
    ) -> CreatedApiToken:
        """Create a token with which a program can act as the viewer."""
        accounts = info.context.services.accounts
        issued = await accounts.create_api_token(info.context.actor, input.name, input.expires_at)
        return CreatedApiToken(token=issued.secret, api_token=issued.token)

    @resolver(ID)
    async def revoke_api_token(self, info: Info, id: Annotated[ID, arg("The token's id.")]) -> str:
        """Make an API token stop working, and end its subscriptions."""
        return await info.context.services.accounts.revoke_api_token(info.context.actor, id)

    @resolver(Workspace)
    async def create_workspace(
        self, info: Info, input: Annotated[CreateWorkspaceInput, arg("The workspace.")]
    ) -> models.Workspace:
        """Create an empty workspace. For administrators."""
        return await info.context.services.workspaces.create(info.context.actor, input.name)

    @resolver(Workspace)
    async def update_workspace(
        self, info: Info, input: Annotated[UpdateWorkspaceInput, arg("The changes.")]
    ) -> models.Workspace:
        """Rename a workspace."""
        workspaces = info.context.services.workspaces
        return await workspaces.rename(info.context.actor, input.id, input.name)

    @resolver(ID)
    async def delete_workspace(
        self,
        info: Info,
        id: Annotated[ID, arg("The workspace's id.")],
        delete_instances: Annotated[bool, arg("Without this, it must have none.")] = False,
    ) -> str:
        """Delete a workspace with all that is in it. Its members keep their accounts."""
        removals = info.context.services.removals
        return await removals.delete_workspace(info.context.actor, id, with_all=delete_instances)

    @resolver(WorkspaceMember)
    async def set_workspace_member(
        self, info: Info, input: Annotated[SetWorkspaceMemberInput, arg("Who, where and as what.")]
    ) -> models.Membership:
        """Add a user to a workspace, or change their role."""
        return await info.context.services.workspaces.set_member(
            info.context.actor, input.workspace_id, input.user_id, input.role
        )

    @resolver(ID)
    async def remove_workspace_member(
        self, info: Info, user_id: UserId, workspace_id: WorkspaceId = None
    ) -> str:
        """Take a user out of a workspace, with all their grants. Returns the user's id."""
        workspaces = info.context.services.workspaces
        return await workspaces.remove_member(info.context.actor, workspace_id, user_id)

    @resolver(Instance)
    async def grant_instance_access(
        self, info: Info, instance_id: InstanceId, user_id: UserId
    ) -> models.Instance:
        """Let a member of the workspace talk to an instance and read its log."""
        return await info.context.services.workspaces.grant(
            info.context.actor, instance_id, user_id
        )

    @resolver(Instance)
    async def revoke_instance_access(
        self, info: Info, instance_id: InstanceId, user_id: UserId
    ) -> models.Instance:
        """Take a grant back, and end the subscriptions that rest on it."""
        return await info.context.services.workspaces.revoke(
            info.context.actor, instance_id, user_id
        )


async def _signed_in(info: Info, issued: IssuedToken) -> SignIn:
    info.context.client.remember(issued)
    # Authenticate as the new user, so that the rest of the operation resolves with their rights.
    info.context.identity = await authenticate(issued.token.digest, info.context.client.address)
    return SignIn(token=issued.secret, expires_at=issued.token.expires_at, user=issued.token.user)


def _seat(given: SeatInput) -> NewMembership:
    return NewMembership(given.workspace_id, given.role, given.is_admin)
