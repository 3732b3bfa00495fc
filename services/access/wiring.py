"""Builds the services for users, workspaces and signing in."""

from collections.abc import Sequence
from dataclasses import dataclass

from services.access.accounts import Accounts
from services.access.guard import StreamGuard
from services.access.issuer import Issuer
from services.access.passwords import Passwords
from services.access.sso import SingleSignOn
from services.access.workspaces import Workspaces
from services.adapters.infrastructure import Infrastructure


@dataclass(frozen=True)
class AccessServices:
    """What this package offers to the layers above it."""

    guard: StreamGuard
    passwords: Passwords
    workspaces: Workspaces
    accounts: Accounts
    single_sign_on: SingleSignOn


def build_access(
    infra: Infrastructure,
    *,
    password_hash_mib: int,
    issuer: Issuer | None,
    public_url: str | None,
    sign_up: Sequence[str],
    sign_up_workspace: str | None,
) -> AccessServices:
    guard = StreamGuard(infra.events)
    passwords = Passwords(password_hash_mib)
    workspaces = Workspaces(infra.events, guard)
    return AccessServices(
        guard=guard,
        passwords=passwords,
        workspaces=workspaces,
        accounts=Accounts(passwords, guard),
        single_sign_on=SingleSignOn(
            issuer, public_url, sign_up, sign_up_workspace, workspaces, infra.vault
        ),
    )
