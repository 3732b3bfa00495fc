"""Finds out when a running gateway has taken up the config that was put in its place."""

import time

from services.gateway.client import Gateway, GatewayError
from services.gateway.socket import GatewayLostError
from services.openclaw.config import stamp_of
from services.text import shorten

CALL_TIMEOUT_SECONDS = 10
PATIENCE_SECONDS = 150  # a kubelet can take a minute and a half to update a mounted ConfigMap


class ConfigUptake:
    def __init__(self) -> None:
        self.refusal: str | None = None  # why the gateway goes on with an older config
        self._awaited = ("", "")
        self._since = 0.0
        self._is_settled = False

    async def check(self, gateway: Gateway, stamp: str) -> bool:
        """Tell whether the wait is over, one way or the other."""
        if self._awaited != (gateway.boot_id, stamp):
            self._awaited, self._since = (gateway.boot_id, stamp), time.monotonic()
            self._is_settled, self.refusal = False, None
        if not self._is_settled:
            self._is_settled = await self._ask(gateway, stamp)
        if not self._is_settled and time.monotonic() - self._since > PATIENCE_SECONDS:
            self._is_settled, self.refusal = True, "The agent has not taken up its config."
        return self._is_settled

    async def _ask(self, gateway: Gateway, stamp: str) -> bool:
        try:
            state = await gateway.call("config.get", CALL_TIMEOUT_SECONDS)
        except (GatewayError, GatewayLostError):
            return False
        if state["valid"].value is False:
            # An invalid config is not shown, so it may still be the last one that is meant.
            if time.monotonic() - self._since < 2:
                return False
            issues = "; ".join(
                f"{i['path'].text()}: {i['message'].text()}" for i in state["issues"]
            )
            self.refusal = shorten(f"The agent refused its config: {issues}", 1000)
            return True
        is_applied = state["appliedConfigHash"].value == state["configRevisionHash"].value
        return is_applied and stamp_of(state["config"]) == stamp
