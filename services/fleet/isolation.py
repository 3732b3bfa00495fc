"""What keeps an instance from the server's machine, and who may choose that."""

import asyncio
from dataclasses import dataclass

from models import Instance, Isolation
from services.access.actor import Actor
from services.adapters.backends.local.bubblewrap import Bubblewrap
from services.common.errors import BadInputError, ConflictError
from services.storage.settings import StoredSettings, read_settings

_UNSANDBOXED = "Its commands run as the server's own OS user."


@dataclass(frozen=True)
class IsolationRules:
    """`sandbox` is that of the local backend. Without one, every instance is a pod."""

    sandbox: Bubblewrap | None

    @property
    def is_local(self) -> bool:
        return self.sandbox is not None

    def of(self, instance: Instance) -> Isolation:
        return self._named(instance.is_sandboxed)

    def default(self, settings: StoredSettings) -> Isolation:
        return self._named(settings.sandboxes_by_default)

    def shares_host(self, instance: Instance) -> bool:
        """Whether whatever runs code in it may do so as the server's OS user."""
        return self.of(instance) is Isolation.NONE or instance.awaits_sandbox

    async def shares_host_by_id(self, instance_id: str) -> bool:
        sandboxed = Instance.filter(id=instance_id, is_sandboxed=True, awaits_sandbox=False)
        return self.is_local and not await sandboxed.exists()

    def advice(self, instance: Instance) -> str | None:
        if instance.awaits_sandbox:
            return "It enters its sandbox with its next start, once its running turns have ended."
        if self.sandbox is None or instance.is_sandboxed:
            return None
        switch = "set `isolation: SANDBOX` with `updateInstance`."
        if problem := self.sandbox.problem:
            return f"{_UNSANDBOXED} {problem}\nThen {switch}"
        return f"{_UNSANDBOXED} An administrator can {switch}"

    async def notice(self) -> str | None:
        """Say what it takes for new local instances to be sandboxed, unless they are."""
        if problem := await self.probe():
            return problem
        if self.is_local and not (await read_settings()).sandboxes_by_default:
            return "Set `defaultIsolation: SANDBOX` with `updateSettings`."
        return None

    async def probe(self) -> str | None:
        """Return why no sandbox can be made now. Call it outside a transaction."""
        if self.sandbox and self.sandbox.problem:
            return await asyncio.to_thread(self.sandbox.probe)
        return None

    def choose_for_new(
        self, actor: Actor, instance: Instance, wanted: Isolation | None, settings: StoredSettings
    ) -> None:
        """By default it is sandboxed where that is set and works."""
        works = self.sandbox is not None and self.sandbox.problem is None
        by_default = works and settings.sandboxes_by_default
        if wanted is Isolation.NONE and by_default:
            actor.require_admin("create an instance without a sandbox", "isolation")
        instance.is_sandboxed = by_default if wanted is None else self.is_choice_of_sandbox(wanted)
        if instance.is_sandboxed:
            self._require_sandbox()

    def switch(self, actor: Actor, instance: Instance, wanted: Isolation) -> None:
        actor.require_admin("change an instance's isolation", "isolation")
        if not self.is_choice_of_sandbox(wanted):
            raise ConflictError(
                "An instance that was sandboxed never runs without, since its files and config "
                "are not to be trusted. Create a new one.",
                reason="WAS_SANDBOXED",
                field="isolation",
            )
        self._require_sandbox()
        instance.is_sandboxed = instance.awaits_sandbox = True

    def is_choice_of_sandbox(self, wanted: Isolation, field: str = "isolation") -> bool:
        """Raises if this backend does not have what is chosen."""
        if (wanted is Isolation.POD) == self.is_local:
            offered = "SANDBOX or NONE" if self.is_local else "POD"
            raise BadInputError(f"On this backend, `{field}` is {offered}.", field=field)
        return wanted is Isolation.SANDBOX

    def _require_sandbox(self) -> None:
        if self.sandbox and self.sandbox.problem:
            raise ConflictError(self.sandbox.problem, reason="NO_SANDBOX", field="isolation")

    def _named(self, is_sandboxed: bool) -> Isolation:
        if not self.is_local:
            return Isolation.POD
        return Isolation.SANDBOX if is_sandboxed else Isolation.NONE
