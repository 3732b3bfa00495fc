"""As much of OpenClaw's gateway as a turn needs. Its answers are written on command."""

import asyncio
import random
import time
from collections.abc import Callable
from typing import Any

import orjson
from websockets.frames import Frame, Opcode
from websockets.http11 import Request
from websockets.server import ServerProtocol

from benchmarks.clock import stamp

TICK_SECONDS = 30


class Run:
    def __init__(self, gateway: "Gateway", request_id: str, params: dict[str, Any]) -> None:
        self._gateway = gateway
        self._request_id = request_id
        self._names = {"runId": params["idempotencyKey"], "sessionKey": params["sessionKey"]}
        self._text = ""
        self._seq = 0

    async def write(self, deltas: int, rate: float) -> None:
        due = time.monotonic() + (random.random() / rate if deltas > 1 else 0)
        for _ in range(deltas):
            await asyncio.sleep(due - time.monotonic())
            due += 1 / rate
            self._text += (delta := stamp())
            self._emit("agent", stream="assistant", data={"text": self._text, "delta": delta})

    def finish(self) -> None:
        self._emit("chat", state="final", message={"content": self._text})
        usage = {"usage": {"input": 100, "output": self._seq}, "provider": "sim", "model": "sim"}
        self._gateway.reply(
            self._request_id, {"status": "ok", "result": {"meta": {"agentMeta": usage}}}
        )

    def _emit(self, event: str, **payload: object) -> None:
        self._seq += 1
        payload |= self._names | {"seq": self._seq, "ts": time.time_ns() // 10**6}
        self._gateway.send({"type": "event", "event": event, "payload": payload})


class Gateway(asyncio.Protocol):
    """One connection, in an SSH channel or straight over TCP."""

    def __init__(self, runs: list[Run], config: Callable[[], object]) -> None:
        self._runs = runs
        self._config = config
        self._protocol = ServerProtocol(max_size=None)

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self._ticker = asyncio.get_running_loop().call_later(TICK_SECONDS, self._tick)

    def connection_lost(self, _: Exception | None) -> None:
        self._ticker.cancel()

    def data_received(self, data: bytes, _channel_type: object = None) -> None:
        self._protocol.receive_data(data)
        for event in self._protocol.events_received():
            if isinstance(event, Request):
                self._protocol.send_response(self._protocol.accept(event))
                self.send({"type": "event", "event": "connect.challenge", "payload": {}})
            elif isinstance(event, Frame) and event.opcode is Opcode.TEXT:
                request = orjson.loads(event.data)
                self.reply(request["id"], self._answer(request))
        self._flush()

    def reply(self, request_id: str, payload: object) -> None:
        self.send({"type": "res", "id": request_id, "ok": True, "payload": payload})

    def send(self, frame: object) -> None:
        self._protocol.send_text(orjson.dumps(frame))
        self._flush()

    def _answer(self, request: dict[str, Any]) -> object:
        match request["method"]:
            case "connect":
                server = {"version": "simulated", "bootId": "first"}
                return {"protocol": 4, "server": server, "auth": request["params"]}
            case "config.get":
                return {"valid": True, "config": self._config()}
            case "agent":
                self._runs.append(Run(self, request["id"], request["params"]))
                return {"status": "accepted"}
            case "agent.wait":
                return {"status": "timeout"}
            case "chat.history":
                return {"sessionInfo": {"hasActiveRun": bool(self._runs)}}
        return {}

    def _tick(self) -> None:
        self.send({"type": "event", "event": "tick", "payload": {"ts": time.time_ns() // 10**6}})
        self._ticker = asyncio.get_running_loop().call_later(TICK_SECONDS, self._tick)

    def _flush(self) -> None:
        if (data := b"".join(self._protocol.data_to_send())) and not self._transport.is_closing():
            self._transport.write(data)
