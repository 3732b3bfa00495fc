"""One authenticated connection to a gateway: requests, replies, and the events of runs."""

import asyncio
import itertools
from collections.abc import Callable, Iterator
from contextlib import aclosing, contextmanager

import orjson

from services.adapters.gateway.socket import GatewayLostError, GatewaySocket
from services.adapters.openclaw.package import OPENCLAW_VERSION, VERSIONS_ADVICE
from services.adapters.openclaw.plugins import CONFINEMENT_METHOD
from services.adapters.ssh.tunnel import Tunnel
from services.common.concurrency import Signal
from services.common.loose_json import Json
from services.common.redaction import Redactor
from services.common.text import shorten
from services.common.version import VERSION

PROTOCOL = 4
SCOPE = "operator.admin"
HANDSHAKE_TIMEOUT_SECONDS = 20
CALL_TIMEOUT_SECONDS = 60

Listener = Callable[[Json], None]


class GatewayError(Exception):
    """The gateway answered a request with an error."""

    def __init__(self, error: Json) -> None:
        super().__init__(shorten(error["message"].text(), 2000) or "The agent gave no reason.")
        self.retryable = bool(error["retryable"])


class IncompatibleGatewayError(Exception):
    """Roost cannot work with this gateway as it is."""


class Gateway:
    """An open gateway connection, which routes replies and run events to their listeners."""

    def __init__(self, socket: GatewaySocket, hello: Json) -> None:
        self.boot_id = shorten(hello["server"]["bootId"].text(), 200)
        self.version = shorten(hello["server"]["version"].text(), 200)
        self.lost: str | None = None
        # By session key, for this connection: the permission mode and model last set, and the time
        # of the latest run.
        self.session_settings: dict[str, tuple[str | None, str | None]] = {}
        self.mcp_sessions: dict[str, float] = {}
        self.on_other_event: Listener | None = None  # gets events whose run has no listener
        self.redactor = Redactor()
        self._socket = socket
        self._request_ids = itertools.count(1)
        self._reply_listeners: dict[str, Listener] = {}
        self._run_listeners: dict[str, Listener] = {}
        self._callers: set[Signal] = set()

    @classmethod
    async def open(cls, tunnel: Tunnel, token: str, *, shares_host: bool = False) -> "Gateway":
        socket = GatewaySocket(tunnel)
        try:
            async with (
                asyncio.timeout(HANDSHAKE_TIMEOUT_SECONDS),
                aclosing(socket.messages()) as messages,
            ):
                await anext(messages)  # a challenge, which only clients with a device key answer
                socket.send(_request("connect", "connect", _connect_params(token)))
                while (reply := Json.parse(await anext(messages)))["id"].value != "connect":
                    pass
        except TimeoutError:
            raise GatewayLostError("The agent did not answer Roost's greeting in time.") from None
        hello = _accepted_hello(reply)
        if shares_host:
            _require_confinement(hello)
        return cls(socket, hello)

    async def listen(self) -> None:
        """Dispatch frames to their listeners until the connection is lost, then raise."""
        try:
            async with aclosing(self._socket.messages()) as messages:
                async for message in messages:
                    self._route(Json.parse(message))
        except GatewayLostError as error:
            self.lost = str(error)
            raise
        finally:
            self.lost = self.lost or "The connection to the agent was closed."
            for signal in self._callers:
                signal.notify()

    async def call(
        self, method: str, within: float = CALL_TIMEOUT_SECONDS, /, **params: object
    ) -> Json:
        replies: list[Json] = []
        signal = Signal()

        def on_reply(reply: Json) -> None:
            replies.append(reply)
            signal.notify()

        self._callers.add(signal)
        try:
            with self.request(method, params, on_reply):
                await signal.wait(within)
        finally:
            self._callers.remove(signal)
        if not replies:
            raise GatewayLostError(self.lost or f"The agent did not answer {method} in time.")
        if not replies[0]["ok"]:
            raise GatewayError(replies[0]["error"])
        return replies[0]["payload"]

    @contextmanager
    def request(self, method: str, params: dict[str, object], listener: Listener) -> Iterator[None]:
        """Send a request, and pass each reply to `listener`. The method `agent` has two."""
        if self.lost:
            raise GatewayLostError(self.lost)
        request_id = str(next(self._request_ids))
        self._socket.send(_request(request_id, method, params))
        self._reply_listeners[request_id] = listener
        try:
            yield
        finally:
            del self._reply_listeners[request_id]

    @contextmanager
    def events_of(self, run_id: str, listener: Listener) -> Iterator[None]:
        self._run_listeners[run_id] = listener
        try:
            yield
        finally:
            del self._run_listeners[run_id]

    def _route(self, frame: Json) -> None:
        if frame.get("type") == "res":
            listener = self._reply_listeners.get(frame["id"].text())
        else:
            listener = self._run_listeners.get(
                frame["payload"].text_at("runId"), self.on_other_event
            )
        if listener:
            listener(Json(self.redactor.scrub_all(frame.value)) if self.redactor else frame)


def _request(request_id: str, method: str, params: dict[str, object]) -> bytes:
    return orjson.dumps({"type": "req", "id": request_id, "method": method, "params": params})


def _connect_params(token: str) -> dict[str, object]:
    # With this client id and mode, a token suffices from loopback, where the tunnel ends.
    client = {"id": "gateway-client", "mode": "backend", "version": VERSION, "platform": "linux"}
    return {
        "minProtocol": PROTOCOL,
        "maxProtocol": PROTOCOL,
        "client": client,
        "role": "operator",
        "scopes": [SCOPE],
        "caps": ["tool-events", "exec-approvals"],
        "auth": {"token": token},
    }


def _accepted_hello(reply: Json) -> Json:
    hello, error = reply["payload"], reply["error"]
    if error["retryable"] or error["code"].value == "UNAVAILABLE":
        raise GatewayLostError("The agent is still starting.")
    if error["details"]["code"].value == "PROTOCOL_MISMATCH" or (
        reply["ok"] and hello["protocol"].value != PROTOCOL
    ):
        version = shorten(hello["server"]["version"].text(), 50)
        raise IncompatibleGatewayError(
            f"The agent does not speak gateway protocol {PROTOCOL}, so Roost cannot speak with "
            f"{f'OpenClaw {version}' if version else 'its OpenClaw'}. {VERSIONS_ADVICE}"
        )
    if not reply["ok"]:
        raise IncompatibleGatewayError(f"The agent refused Roost: {GatewayError(error)}")
    # A gateway accepts a client that it does not trust, but grants it no scopes.
    if SCOPE not in [scope.value for scope in hello["auth"]["scopes"]]:
        raise IncompatibleGatewayError(
            f"The agent did not grant Roost the scope {SCOPE}, so it would run no turn. "
            f"Run OpenClaw {OPENCLAW_VERSION} on this instance, with no proxy before its gateway."
        )
    return hello


def _require_confinement(hello: Json) -> None:
    if CONFINEMENT_METHOD not in [method.value for method in hello["features"]["methods"]]:
        raise IncompatibleGatewayError(
            "The agent did not load the plugin roost-confinement, which keeps its sub-agents out "
            "of the server's files, so it runs no turn. The instance's log says why."
        )
