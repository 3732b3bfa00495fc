"""Start-up steps: creates the first administrator, and syncs the admin token from the settings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from models import Installation, Membership, Token, TokenKind, User, WorkspaceRole
from services.access.actor import Actor
from services.access.guard import ACCESS_STREAM, StreamGuard
from services.access.passwords import Passwords
from services.access.tokens import digest_of, issue_link_code, issue_token
from services.access.workspaces import Workspaces
from services.admin.secret_key import KEY_CHECK, adopt_key
from services.common.errors import RoostError, SetupError
from services.events.log import EventLog
from services.fleet.credentials import Credentials
from services.storage.database import transactional
from services.storage.settings import NEW_INSTALLATION, write_settings
from services.storage.vault import Vault

ADMIN_USERNAME = "admin"
FIRST_WORKSPACE_NAME = "Default"


async def is_set_up() -> bool:
    return await Installation.exists()


async def link_code_for_first_admin() -> str | None:
    """Issue a one-time sign-in code for the first administrator, unless they are shut out."""
    admin = await User.get_or_none(id=(await Installation.get()).first_admin_id, is_admin=True)
    return (await issue_link_code(admin)).secret if admin and not admin.is_shut_out else None


@dataclass(frozen=True)
class Setup:
    """Prepares the database at each start, before the server takes requests."""

    vault: Vault
    passwords: Passwords
    events: EventLog
    guard: StreamGuard
    workspaces: Workspaces
    credentials: Credentials

    async def run(
        self,
        admin_password: Callable[[], str],
        admin_token: str | None,
        provider_keys: Mapping[str, str],
    ) -> bool:
        """Run the start-up steps, and return whether this was the first start."""
        installation = await Installation.first()
        is_first_start = installation is None
        if installation is None:
            password_hash = await self.passwords.hash(admin_password())
            installation = await self._install(password_hash, provider_keys)
        await adopt_key(self.vault)
        await self._mirror_admin_token(installation, admin_token)
        return is_first_start

    @transactional
    async def _install(self, password_hash: str, provider_keys: Mapping[str, str]) -> Installation:
        admin = await User.create(
            username=ADMIN_USERNAME, password_hash=password_hash, is_admin=True
        )
        actor = Actor(admin, Token(), roles={}, granted=frozenset(), address="")
        await self.events.create_stream(ACCESS_STREAM)
        workspace = await self.workspaces.create(actor, FIRST_WORKSPACE_NAME)
        await Membership.create(workspace=workspace, user=admin, role=WorkspaceRole.OWNER)
        for key, value in provider_keys.items():
            try:
                await self.credentials.set(actor, key, value)
            except RoostError as error:
                raise SetupError(f"{key} cannot be used: {error}") from error
        installation = await Installation.create(
            id=1, key_check=self.vault.encrypt(KEY_CHECK), first_admin_id=admin.id
        )
        await write_settings(NEW_INSTALLATION)
        return installation

    @transactional
    async def _mirror_admin_token(self, installation: Installation, secret: str | None) -> None:
        digest = digest_of(secret) if secret else ""
        for outdated in await Token.filter(kind=TokenKind.SETTING).exclude(digest=digest):
            await outdated.delete()
            await self.guard.access_changed(outdated.id)
        if secret and not await Token.exists(digest=digest):
            admin = await User.get(id=installation.first_admin_id)
            await issue_token(admin, TokenKind.SETTING, secret=secret)
