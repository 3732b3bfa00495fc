"""Root fields for profiles, passwords, bans, account deletion, legal documents and push devices."""

from typing import Annotated

import strawberry
from strawberry import ID

import models
from resolvers.common.arguments import UserId, as_changes
from schema.access.profiles import (
    ChangePasswordInput,
    LegalDocument,
    PublishLegalDocumentInput,
    UpdateProfileInput,
)
from schema.access.workspaces import User
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.integrations.push import PushDevice, RegisterPushTokenInput
from services.access import legal, profiles

Reason = Annotated[str | None, arg("Why, for the audit log.")]


@strawberry.type
class AccountQuery:
    @resolver(list[LegalDocument])
    async def legal_documents(self) -> list[models.LegalDocument]:
        """The versions that are in force. This needs no sign-in."""
        return await legal.documents_in_force()

    @resolver(list[PushDevice])
    async def push_devices(self, info: Info) -> list[models.PushDevice]:
        """The viewer's devices, oldest first."""
        return await info.context.services.pusher.devices(info.context.actor)


@strawberry.type
class AccountMutation:
    @resolver(User)
    async def update_profile(
        self, info: Info, input: Annotated[UpdateProfileInput, arg("The changes.")]
    ) -> models.User:
        """Change the viewer's profile and preferences."""
        changes = as_changes(profiles.ProfileChanges, input)
        return await profiles.update_profile(info.context.actor, changes)

    @resolver(User)
    async def change_password(
        self, info: Info, input: Annotated[ChangePasswordInput, arg("Both passwords.")]
    ) -> models.User:
        """Change the viewer's password, and end their other sign-ins. API tokens go on."""
        return await info.context.services.accounts.change_password(
            info.context.actor, input.current_password, input.new_password
        )

    @resolver(User)
    async def reset_password(
        self, info: Info, user_id: UserId, password: Annotated[str, arg("At least 8 characters.")]
    ) -> models.User:
        """Give a user a new password, and end their sign-ins. For administrators."""
        accounts = info.context.services.accounts
        return await accounts.reset_password(info.context.actor, user_id, password)

    @resolver(User)
    async def ban_user(self, info: Info, id: UserId, reason: Reason = None) -> models.User:
        """Shut a user out at once, and stop their turns and work. For administrators."""
        return await info.context.services.removals.ban(info.context.actor, id, reason)

    @resolver(User)
    async def unban_user(self, info: Info, id: UserId) -> models.User:
        """Let a user back in, with the tokens that they had. For administrators."""
        return await info.context.services.removals.unban(info.context.actor, id)

    @resolver(ID)
    async def delete_account(self, info: Info, reason: Reason = None) -> str:
        """Delete the viewer, with their sessions, work, devices and apps. It cannot be undone."""
        actor = info.context.actor
        user_id = await info.context.services.removals.delete_user(actor, actor.user.id, reason)
        info.context.client.remember(None)
        return user_id

    @resolver(ID)
    async def delete_user(self, info: Info, id: UserId, reason: Reason = None) -> str:
        """Delete someone's account, as `deleteAccount` would. For administrators."""
        return await info.context.services.removals.delete_user(info.context.actor, id, reason)

    @resolver(LegalDocument)
    async def publish_legal_document(
        self, info: Info, input: Annotated[PublishLegalDocumentInput, arg("The new version.")]
    ) -> models.LegalDocument:
        """Put a new version in force. For administrators."""
        return await legal.publish(info.context.actor, input.kind, input.version, input.text)

    @resolver(User)
    async def accept_legal_documents(
        self, info: Info, ids: Annotated[list[ID], arg("Of versions that are in force.")]
    ) -> models.User:
        """Record that the viewer accepts these documents."""
        return await legal.accept(info.context.actor, ids)

    @resolver(PushDevice)
    async def register_push_token(
        self, info: Info, input: Annotated[RegisterPushTokenInput, arg("The device.")]
    ) -> models.PushDevice:
        """Have a device told of unread answers and waiting cards, until this sign-in ends."""
        pusher = info.context.services.pusher
        return await pusher.register(info.context.actor, input.token, input.name)

    @resolver(ID)
    async def unregister_push_token(
        self, info: Info, token: Annotated[str, arg("The device's registration token.")]
    ) -> str:
        """Stop sending to one of the viewer's devices."""
        return await info.context.services.pusher.unregister(info.context.actor, token)
