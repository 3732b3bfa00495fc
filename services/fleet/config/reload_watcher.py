"""Detects when a running gateway has loaded a new config, or refused it."""

import time
from contextlib import suppress

from services.adapters.gateway.client import Gateway, GatewayError
from services.adapters.gateway.socket import GatewayLostError
from services.adapters.openclaw.config import stamp_of
from services.adapters.openclaw.console import REFUSAL
from services.common.text import shorten

CALL_TIMEOUT_SECONDS = 10
OVERDUE_SECONDS = 150  # a kubelet can take a minute and a half to update a mounted ConfigMap
RELOAD_SECONDS = 2  # for a gateway to read a file that has changed
RETRY_SECONDS = 4  # between requests to apply a config that it has read
SLOW_SECONDS = 10  # after which the wait is reported
OVERDUE_POLL_SECONDS = 10

_SLOW = "New turns wait until the agent has taken up its config."
_OVERDUE = "The agent has not taken up its config, and uses an older one. Try `restartInstance`."


class ConfigReloadWatcher:
    """Polls a gateway until it reports the config with the expected stamp as applied or invalid."""

    def __init__(self, *, file_may_lag: bool) -> None:
        self.refusal: str | None = None  # the errors for which the gateway keeps an older config
        self.is_settled = False  # whether the gateway has applied the config, or refused it
        self._is_overdue = False
        self._file_may_lag = file_may_lag
        self._boot_id = self._stamp = self._accepted_stamp = ""
        self._earlier_refusal: str | None = None  # of a config that the gateway may still have
        self._since = self._asked_at = self._retried_at = 0.0

    @property
    def problem(self) -> str | None:
        """Why the gateway does not have the config.

        None if it does, or if the wait is still short.
        """
        if self.is_settled or not self._stamp:
            return self.refusal
        return _OVERDUE if self._is_overdue else _SLOW if self._waited > SLOW_SECONDS else None

    def is_unconfirmed(self, stamp: str) -> bool:
        """Whether a running gateway was given this config, and no gateway has accepted it yet."""
        return self._stamp == stamp != self._accepted_stamp

    async def check(self, gateway: Gateway, stamp: str) -> bool:
        """Poll the gateway. Return True once the config is applied, refused or overdue."""
        if (self._boot_id, self._stamp) != (gateway.boot_id, stamp):
            is_same_gateway = self._boot_id == gateway.boot_id
            self._earlier_refusal = (
                (self.refusal or self._earlier_refusal) if is_same_gateway else None
            )
            self._boot_id, self._stamp, self._since = gateway.boot_id, stamp, time.monotonic()
            self.is_settled, self.refusal, self._is_overdue = False, None, False
        is_due = not self._is_overdue or time.monotonic() - self._asked_at > OVERDUE_POLL_SECONDS
        if is_due and not self.is_settled:
            self._asked_at = time.monotonic()
            self._is_overdue = self._waited > OVERDUE_SECONDS
            self.is_settled = await self._ask(gateway)
        return self.is_settled or self._is_overdue

    @property
    def _waited(self) -> float:
        return time.monotonic() - self._since

    async def _ask(self, gateway: Gateway) -> bool:
        try:
            state = await gateway.call("config.get", CALL_TIMEOUT_SECONDS)
        except (GatewayError, GatewayLostError):
            return False
        if state["valid"].value is False:
            issues = "; ".join(
                f"{i['path'].text()}: {i['message'].text()}" for i in state["issues"]
            )
            refusal = shorten(f"{REFUSAL}: {issues}", 1000)
            # The gateway does not return an invalid config, so these errors may be the previous
            # one's.
            may_be_old = self._file_may_lag and refusal == self._earlier_refusal
            if self._is_overdue or (self._waited > RELOAD_SECONDS and not may_be_old):
                self.refusal = refusal
            return self.refusal is not None
        self._earlier_refusal = None
        is_applied = state["appliedConfigHash"].value == state["configRevisionHash"].value
        if stamp_of(state["config"]) != self._stamp:
            return False
        if is_applied:
            self._accepted_stamp = self._stamp
        elif time.monotonic() - max(self._since, self._retried_at) > RETRY_SECONDS:
            await self._retry(gateway)
        return is_applied

    async def _retry(self, gateway: Gateway) -> None:
        """Ask the gateway to apply the config again.

        It drops a change that reloads a plugin which a run is using, and never retries by itself.
        """
        with suppress(GatewayError, GatewayLostError):
            await gateway.call("plugins.refresh", CALL_TIMEOUT_SECONDS)
        self._retried_at = time.monotonic()
