"""Tracks the status of what agents depend on: model providers, apps and the backend.

The status of models and apps comes from ordinary calls, so that none is called unprompted.
"""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from models import OauthClient, ProviderKind, ProviderState, ProviderStatus, Workspace
from services.access.actor import Actor
from services.adapters.backends.interface import CHECK_TIMEOUT_SECONDS, Backend
from services.common.errors import RoostError
from services.common.text import shorten
from services.events.kinds import ProviderStatusChanged
from services.events.workspace_events import WorkspaceEvents
from services.storage.database import transactional
from services.storage.leases import Leases

CHECK_SECONDS = 20
MAX_OF_A_KIND = 100  # per workspace, since model providers' names come from agents


@transactional
async def note_provider(
    workspace_events: WorkspaceEvents,
    workspace_id: str,
    kind: ProviderKind,
    name: str,
    error: str | None,
) -> None:
    """Record a provider as up, or as down with an error, and publish a change of status.

    An empty `workspace_id` stands for the whole server.
    """
    status, name = ProviderStatus.DOWN if error else ProviderStatus.UP, name[:64]
    peers = ProviderState.filter(workspace_id=workspace_id, kind=kind)
    state = await peers.get_or_none(name=name)
    if state is None and await peers.count() < MAX_OF_A_KIND:
        state = ProviderState(workspace_id=workspace_id, kind=kind, name=name)
        await ProviderState.bulk_create([state], ignore_conflicts=True)
    if state is None or state.status is status:
        return
    has_changed = await peers.filter(name=name, status__not=status).update(
        status=status, error=error and shorten(error, 1000), changed_at=datetime.now(UTC)
    )
    if has_changed and (workspace_id or error or state.changed_at):
        event = ProviderStatusChanged(
            provider_kind=kind, provider_name=name, provider_status=status
        )
        workspaces = Workspace.filter(id=workspace_id) if workspace_id else Workspace.all()
        for (id_,) in await workspaces.order_by("id").values_list("id"):
            workspace_events.publish(id_, None, event)


@dataclass(frozen=True)
class Providers:
    """Lists providers' status, and checks the backend's health."""

    backend: Backend
    leases: Leases
    workspace_events: WorkspaceEvents

    async def listed(self, actor: Actor, workspace_id: str | None) -> list[ProviderState]:
        workspace = await actor.workspace(workspace_id)
        await self._check_backend()
        backend = ProviderKind.BACKEND, self.backend.name
        states = {
            (ProviderKind.INTEGRATION, provider): ProviderState(
                kind=ProviderKind.INTEGRATION, name=provider
            )
            for (provider,) in await OauthClient.all().values_list("provider")
        }
        for state in await ProviderState.filter(workspace_id__in=["", workspace.id]):
            if not actor.manages(state.workspace_id):
                state.error = None
            key = state.kind, state.name
            if state.kind is ProviderKind.MODEL or key in (*states, backend):
                states[key] = state
        return [states[key] for key in sorted(states)]

    async def of_models(self, names: Sequence[tuple[str, str]]) -> list[ProviderState]:
        """Return the status of model providers, each given as its workspace's id and its name."""
        rows = ProviderState.filter(
            kind=ProviderKind.MODEL, workspace_id__in=list({id_ for id_, _ in names})
        )
        known = {(state.workspace_id, state.name): state for state in await rows}
        return [
            known.get((id_, name))
            or ProviderState(workspace_id=id_, kind=ProviderKind.MODEL, name=name)
            for id_, name in names
        ]

    async def keep_checking_backend(self) -> None:
        """Check the backend periodically, on the oldest replica only.

        Two replicas that disagreed would make the status flap.
        """
        while True:
            if await self.leases.is_eldest():
                await self._check_backend()
            await asyncio.sleep(CHECK_SECONDS)

    async def _check_backend(self) -> None:
        error = None
        try:
            async with asyncio.timeout(CHECK_TIMEOUT_SECONDS):
                await self.backend.check()
        except (RoostError, OSError) as failure:
            error = str(failure) or "It did not answer in time."
        await note_provider(
            self.workspace_events, "", ProviderKind.BACKEND, self.backend.name, error
        )
