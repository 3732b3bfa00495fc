"""Stands in for `openclaw gateway run`: it starts at once, and misbehaves on request.

Like the real one, it calls the model in its config. The tests in test_turns.py and
test_recovery.py hold both to the same behaviour. A fault is named by the variable FAULT.
"""

import asyncio
import base64
import gc
import hmac
import json
import os
import re
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

if "validate" not in sys.argv:  # which is then ten times quicker
    gc.disable()
    import aiohttp
    from aiohttp import web

    gc.freeze()
    gc.enable()

FAULT = os.environ.get("FAULT", "")
VERSION = sys.argv[sys.argv.index("--as") + 1] if "--as" in sys.argv else "fake"
FALSE_START = {"ok": False, "error": {"message": "Retry. | SESSION_WORK_START_CHANGED"}}
DRIVERS = ("telegram", "discord", "signal")
KNOWN_KEYS = {
    *("agents", "browser", "channels", "discovery", "env", "gateway", "logging", "mcp", "memory"),
    *("models", "plugins", "proxy", "skills", "telemetry", "tools", "update", "ui"),
    *("bindings", "commands", "session"),
}


def read_config():
    text = Path(os.environ["OPENCLAW_CONFIG_PATH"]).read_text()
    if port := os.environ.get("PORT_OF_ROOST"):  # in a played pod that has no network of its own
        text = text.replace("127.0.0.1:18790", f"127.0.0.1:{port}")
    return json.loads(re.sub(r"\$\{(\w+)\}", lambda m: os.environ.get(m[1], m[0]), text))


def log(message, subsystem="gateway", level="info"):
    record = {"time": "now", "level": level, "subsystem": subsystem, "message": message}
    record = {key: value for key, value in record.items() if value}
    print(json.dumps(record, separators=(",", ":")), flush=True)


def text_blocks(text):
    return [{"type": "text", "text": text}] if text else []


class Run:
    def __init__(self, gateway, socket, params):
        self.gateway, self.socket, self.params = gateway, socket, params
        self.id, self.key = params["idempotencyKey"], params["sessionKey"]
        self.seq, self.texts, self.verdict, self.task = 0, [], None, None
        self.item, self.stop_reason = None, "stop"
        self.usage = {"input": 0, "output": 0, "cost": {"total": 0}}

    @property
    def text(self):
        return "\n\n".join(filter(None, self.texts))

    async def emit(self, event, **payload):
        self.seq += 1
        payload |= {"runId": self.id, "sessionKey": self.key, "seq": self.seq, "ts": time.time()}
        for socket in list(self.gateway.sockets):
            name = event
            if payload.get("stream") == "tool" and socket is not self.socket:
                if socket not in self.gateway.subscribers:
                    continue
                name = "session.tool"
            await send(socket, {"type": "event", "event": name, "payload": payload})

    def store(self, role, **row):
        self.gateway.store(self.key, {"role": role, "__openclaw": {"runId": self.id}} | row)

    async def go(self, request_id):
        marks = {"idempotencyKey": f"{self.id}:user"}
        self.store("user", content=self.params["message"], __openclaw=marks)
        reply = {"type": "res", "id": request_id, "ok": True}
        try:
            for phase in ("start", "model") if request_id else ("model",):  # as when resumed
                await self.emit("agent", stream="lifecycle", data={"phase": phase})
            if FAULT == "flood":
                await asyncio.shield(self.flood())
            for _ in range(100 if FAULT == "open-calls" else 0):
                await self.begin_call()
            while await self.call_model_until_whole():
                pass
            self.verdict = {"status": "ok", "stopReason": self.stop_reason}
            log(self.text, subsystem=None)
            if FAULT == "silent-end":
                return
            message = {"content": text_blocks(self.text)}
            await self.emit("chat", state="final", stopReason=self.stop_reason, message=message)
            meta = {
                "agentMeta": self.names | {"usage": self.usage, "assistantTurns": len(self.texts)}
            }
            reply["payload"] = {"status": "ok", "result": {"meta": meta}}
        except asyncio.CancelledError:
            self.verdict = {"status": "error", "error": "aborted"}
            self.store("assistant", content=text_blocks(self.text), openclawAbort={"aborted": True})
            await self.emit("chat", state="aborted", message={"content": text_blocks(self.text)})
            reply["payload"] = {"status": "timeout"}
        except aiohttp.ClientError as error:
            message = f"LLM request failed: {error}"
            self.verdict = {"status": "error", "error": message}
            self.store("assistant", content=text_blocks(message), stopReason="error", **self.names)
            await self.emit("chat", state="error", errorMessage=message)
            await self.emit("chat", state="error", errorMessage="Agent failed before reply")
            reply |= {"ok": False, "error": {"message": message}}
        await send(self.socket, reply)

    async def begin_call(self):
        call = {"phase": "start", "name": "read", "toolCallId": f"call-{self.seq}"}
        await self.emit("agent", stream="tool", data=call)

    async def flood(self):
        """Also after the run was aborted, for two minutes at most."""
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline and not self.socket.closed:
            await self.begin_call()
            for junk in ("", "[" * 5000, *"x" * 20):
                await self.socket.send_str(junk)
            await asyncio.sleep(0)

    async def call_model_until_whole(self):
        """As the real one, it tries again after a lost connection, for a minute and a half."""
        deadline, passages = time.monotonic() + 90, len(self.texts)
        attempt = 1
        while True:
            attempt += 1
            try:
                return await self.call_model()
            except aiohttp.ClientError as error:
                if getattr(error, "status", 500) < 500 or time.monotonic() > deadline:
                    raise
            retry = {"phase": "retrying", "attempt": attempt, "maxAttempts": 9, "reason": "timeout"}
            await self.emit("agent", stream="run_status", data=retry)
            if len(self.texts) > passages:
                self.texts.pop()
                withdrawal = {"text": "", "itemId": self.item, "replace": True}
                await self.emit("agent", stream="assistant", data=withdrawal)
            await asyncio.sleep(min(0.1 * 2 ** (attempt - 2), 1))

    async def call_model(self):
        config = read_config()
        chosen = self.gateway.models.get(self.key) or config["agents"]["defaults"]["model"]
        name, model = (chosen if isinstance(chosen, str) else chosen["primary"]).split("/")
        provider = config["models"]["providers"][name]
        self.names = {"provider": name, "model": model}
        await self.emit("agent", stream="lifecycle", data={"phase": "model"} | self.names)
        self.names["contextTokens"] = provider["models"][0].get("contextWindow")
        messages = [{"role": "system", "content": self.params.get("extraSystemPrompt", "")}]
        messages += map(for_model, self.gateway.history[self.key])
        body = {"model": model, "messages": messages, "tools": [{"function": {"name": "read"}}]}
        body["stream"] = True
        # The real one asks a provider on localhost by itself, and no other.
        is_asked = provider["models"][0].get("compat", {}).get("supportsUsageInStreaming")
        if is_asked or "/models/" in provider["baseUrl"] or name == "roost":
            body["stream_options"] = {"include_usage": True}
        headers = {"authorization": f"Bearer {provider['apiKey']}"} | self.signature()
        async with (
            aiohttp.ClientSession(raise_for_status=True, read_bufsize=1 << 24) as http,
            http.post(f"{provider['baseUrl']}/chat/completions", json=body, headers=headers) as got,
        ):
            thinking, calls, tokens = await self.read_answer(got.content)
        prices = provider["models"][0].get("cost", {"input": 0, "output": 0})
        tokens = tokens or {"prompt_tokens": 0, "completion_tokens": 0}
        usage = {"input": tokens["prompt_tokens"], "output": tokens["completion_tokens"]}
        cost = sum(count * prices[kind] for kind, count in usage.items()) / 1e6
        for kind, count in usage.items():
            self.usage[kind] += count
        self.usage["cost"]["total"] += cost
        content = [{"type": "thinking", "thinking": thinking}, *text_blocks(self.texts[-1]), *calls]
        usage["cost"] = {"total": cost}
        self.names["lastCallUsage"] = usage
        await self.emit("agent", stream="lifecycle", data={"phase": "model"})
        reason = "toolUse" if calls else self.stop_reason
        self.store("assistant", content=content, usage=usage, stopReason=reason, **self.names)
        for call in calls:
            await self.use_tool(call)
        return bool(calls)

    def signature(self):
        """The header that Roost's companion plugin adds to the real one's calls."""
        if not (key := self.gateway.signing_key):
            return {}
        claim = base64.b64encode(json.dumps({"runId": self.id, "sessionKey": self.key}).encode())
        return {"x-roost-run": f"{claim.decode()}.{hmac.digest(key, claim, 'sha256').hex()}"}

    async def read_answer(self, lines):
        thinking, calls, tokens, self.item = "", [], None, str(uuid.uuid4())
        self.texts.append("")
        async for line in lines:
            if not line.startswith(b"data: {"):
                continue
            chunk = json.loads(line[6:])
            tokens = chunk.get("usage")
            if not chunk["choices"]:
                continue
            delta = chunk["choices"][0]["delta"]
            self.stop_reason = chunk["choices"][0].get("finish_reason")
            if "reasoning_content" in delta:
                thinking += delta["reasoning_content"]
                await self.emit("agent", stream="thinking", data={"text": thinking})
            if "content" in delta:
                self.texts[-1] += delta["content"]
                data = {"text": self.texts[-1], "itemId": self.item}
                await self.emit("agent", stream="assistant", data=data)
            for call in delta.get("tool_calls", ()):
                function = call["function"] | {
                    "arguments": json.loads(call["function"]["arguments"])
                }
                calls.append({"type": "toolCall", "id": call["id"]} | function)
        return thinking, calls, tokens

    async def ask_to_run(self, command):
        approval, decision = str(uuid.uuid4()), asyncio.get_running_loop().create_future()
        request = {"command": command, "runId": self.id, "sessionKey": self.key}
        self.gateway.approvals[approval] = request, decision
        try:
            event = {"event": "exec.approval.requested", "payload": {"id": approval}}
            for socket in list(self.gateway.sockets):
                await send(socket, {"type": "event"} | event)
            return await decision
        finally:
            del self.gateway.approvals[approval]

    async def use_tool(self, call):
        data = {"name": call["name"], "toolCallId": call["id"]}
        start = data | {"phase": "start", "args": call["arguments"]}
        await self.emit("agent", stream="tool", data=start)
        if call["name"].startswith("roost__"):
            failed, output = await call_roost(
                call["name"].removeprefix("roost__"), call["arguments"]
            )
        elif call["name"] == "ask_to_run":  # a command that needs approval, and is never run
            failed, output = False, await self.ask_to_run(call["arguments"]["command"])
        else:
            failed, output = run_tool(call["name"], call["arguments"])
        result = {"content": text_blocks(output)}
        self.store("toolResult", toolCallId=call["id"], isError=failed, **result)
        data |= {"phase": "result", "isError": failed, "result": result}
        await self.emit("agent", stream="tool", data=data)


async def call_roost(name, arguments):
    params = {"name": name, "arguments": arguments}
    body = {"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params}
    headers = {"accept": "application/json, text/event-stream"}
    url = read_config()["mcp"]["servers"]["roost"]["url"]
    async with aiohttp.ClientSession() as http, http.post(url, json=body, headers=headers) as got:
        result = (await got.json())["result"]
    return result["isError"], result["content"][0]["text"]


def run_tool(name, arguments):
    if name == "sessions_spawn":  # a child that is accepted, and never runs
        return False, json.dumps(
            {"runId": str(uuid.uuid4()), "childSessionKey": "agent:main:child"}
        )
    if name == "print":  # raw bytes for the log
        sys.stdout.buffer.write(bytes.fromhex(arguments["hex"]) * arguments.get("times", 1))
        sys.stdout.flush()
        return False, "printed"
    path = Path(os.environ["OPENCLAW_WORKSPACE_DIR"], arguments.get("path", "missing"))
    if name == "write":
        path.write_text(arguments["content"])
        return False, "written"
    return (False, path.read_text()) if path.is_file() else (True, "no such file")


def for_model(row):
    role = "tool" if row["role"] == "toolResult" else row["role"]
    blocks = row["content"] if isinstance(row["content"], list) else []
    calls = [block for block in blocks if block["type"] == "toolCall"]
    return {"role": role, "content": row["content"]} | ({"tool_calls": calls} if calls else {})


async def send(socket, frame):
    with suppress(ConnectionError):
        if FAULT == "noise":
            for junk in ("", "[]", "{", '{"type":"event","payload":7}', '{"type":"res","id":{}}'):
                await socket.send_str(junk)
        for _ in range(2 if FAULT == "noise" else 1):
            await socket.send_str(json.dumps(frame))


class Gateway:
    def __init__(self):
        self.boot_id, self.signing_key = str(uuid.uuid4()), None
        self.sockets, self.subscribers, self.runs, self.models = set(), set(), {}, {}
        self.approvals = {}
        self.file = Path(os.environ["OPENCLAW_STATE_DIR"], "history.jsonl")
        self.history, self.is_first_boot = {}, not self.file.exists()
        for line in self.file.read_text().splitlines() if self.file.exists() else ():
            key, row = json.loads(line)
            self.history.setdefault(key, []).append(row)

    def store(self, key, row):
        rows = self.history.setdefault(key, [])
        row["__openclaw"]["seq"] = len(rows) + 1
        rows.append(row)
        with self.file.open("a") as file:
            print(json.dumps([key, row]), file=file)

    def active(self, key):
        return [run for run in self.runs.values() if run.key == key and not run.verdict]

    async def serve(self, request):
        socket = web.WebSocketResponse(max_msg_size=25 << 20)
        await socket.prepare(request)
        await socket.send_json({"type": "event", "event": "connect.challenge", "payload": {}})
        async for message in socket:
            frame = json.loads(message.data)
            if frame["method"] == "agent" and FAULT == "slow-accept" and self.is_first_boot:
                self.late_answer = asyncio.create_task(self.answer_late(socket, frame))
            else:
                await self.answer(socket, frame)
        self.sockets.discard(socket)
        return socket

    async def answer(self, socket, frame):
        handler = getattr(self, "on_" + frame["method"].replace(".", "_"), self.on_unknown)
        reply = {"type": "res", "id": frame["id"], "ok": True}
        answer = handler(socket, frame["id"], **frame["params"])
        reply |= answer if "error" in answer and answer.get("ok") is False else {"payload": answer}
        await send(socket, reply)

    async def answer_late(self, socket, frame):
        """Once the test has made the file `go`."""
        self.file.touch()  # so that the next process is not the first
        Path(os.environ["HOME"], "asked").touch()
        while not Path(os.environ["HOME"], "go").exists():
            await asyncio.sleep(0.05)
        await self.answer(socket, frame)

    def on_unknown(self, *_, **params):
        """Such as most methods of Roost's companion plugin, which it does without."""
        return {"ok": False, "error": {"code": "INVALID_REQUEST", "message": "unknown method"}}

    def on_roost_signCalls(self, *_, key):  # noqa: N802
        self.signing_key = self.signing_key or key.encode()
        return {}

    def on_connect(self, socket, _, auth, scopes, **params):
        if auth["token"] != read_config()["gateway"]["auth"]["token"]:
            return {"ok": False, "error": {"message": "token mismatch"}}
        if FAULT == "old-protocol":
            error = {"message": "protocol mismatch", "details": {"code": "PROTOCOL_MISMATCH"}}
            return {"ok": False, "error": error}
        self.sockets.add(socket)
        granted = [] if FAULT == "no-scopes" else scopes
        server = {"version": VERSION, "bootId": self.boot_id}
        features = {"methods": [] if FAULT == "no-plugin" else ["roost.confinement"]}
        return {"protocol": 4, "server": server, "features": features, "auth": {"scopes": granted}}

    def on_agent(self, socket, request_id, **params):
        if FAULT == "refuse":
            return {"ok": False, "error": {"message": "not today"}}
        if FAULT == "false-start" and not params["idempotencyKey"].endswith("-again"):
            return FALSE_START
        if FAULT == "jam" and self.is_first_boot and self.runs:
            return {"ok": False, "error": {"message": "Agent database cleanup failed"}}
        if FAULT == "late-resume" and self.is_resuming(params["sessionKey"], socket):
            return FALSE_START
        if params.get("attachments") and self.models.get(params["sessionKey"]) == "test/text-only":
            refusal = "attachment a.png: active model does not accept image inputs"
            return {"ok": False, "error": {"message": f"UnsupportedAttachmentError: {refusal}"}}
        if params["idempotencyKey"] not in self.runs:
            run = self.runs[params["idempotencyKey"]] = Run(self, socket, params)
            run.task = asyncio.create_task(run.go(request_id))
        return {"status": "accepted"}

    def is_resuming(self, key, socket):
        """As the real one under load: it takes up a cut run only after Roost's first abort."""
        if not self.runs and self.history.get(key):
            params = {"idempotencyKey": str(uuid.uuid4()), "sessionKey": key, "message": "[System]"}
            run = self.runs[params["idempotencyKey"]] = Run(self, socket, params)
            run.task = asyncio.create_task(run.go(None))
        return bool(self.active(key))

    def on_agent_wait(self, *_, **params):
        run = self.runs.get(params["runId"])
        return (run and run.verdict) or {"status": "timeout"}

    def on_config_get(self, *_):
        config = read_config()
        if "refused-live" in json.dumps(config):
            return {"valid": False, "issues": [{"path": "tools", "message": "not on this image"}]}
        if "crash-live" in json.dumps(config):
            os._exit(3)
        return {"valid": True, "config": config}

    def on_sessions_patch(self, *_, key, **params):
        self.models[key] = params.get("model")
        return {}

    def on_tools_catalog(self, *_, **params):
        return {}

    # What these answer is tested on the real one alone.
    on_tools_effective = on_skills_status = on_channels_status = on_tools_catalog
    on_sessions_create = on_sessions_usage = on_commands_list = on_tools_catalog

    def on_models_list(self, *_, **params):
        """It lists none, so that any model is accepted, unless a test has written a list."""
        listed = Path(os.environ["OPENCLAW_WORKSPACE_DIR"], "models.json")
        return {"models": json.loads(listed.read_text()) if listed.exists() else []}

    def on_sessions_delete(self, *_, key):
        return {"deleted": self.history.pop(key, None) is not None}

    def on_plugins_list(self, *_):
        return {"plugins": [{"id": name, "installed": name == "telegram"} for name in DRIVERS]}

    def on_send(self, *_, to, idempotencyKey, **params):  # noqa: N803
        message = params.get("message") or params["filename"]
        if "hiccup" in message and idempotencyKey.endswith("-0"):
            return {"ok": False, "error": {"message": "Bad Gateway"}}
        with Path(os.environ["OPENCLAW_STATE_DIR"], "sent.jsonl").open("a") as file:
            print(json.dumps([to, message]), file=file)
        return {}

    def on_gateway_restart_preflight(self, *_):
        is_busy = Path(os.environ["OPENCLAW_WORKSPACE_DIR"], "background-command").exists()
        return {"counts": {"backgroundExecSessions": int(is_busy)}}

    def on_exec_approval_list(self, *_):
        return [{"id": id_, "request": request} for id_, (request, _) in self.approvals.items()]

    def on_exec_approval_resolve(self, *_, **params):
        if (approval := self.approvals.get(params["id"])) and not approval[1].done():
            approval[1].set_result(params["decision"])
        return {}

    def on_sessions_subscribe(self, socket, _):
        self.subscribers.add(socket)
        return {}

    def on_chat_abort(self, *_, **params):
        return {} if FAULT == "deaf" else self.on_sessions_abort(key=params["sessionKey"])

    def on_sessions_abort(self, *_, key, **params):
        return {"aborted": any([run.task.cancel() for run in self.active(key)])}  # noqa: C419

    def on_chat_history(self, *_, limit, offset=0, **params):
        rows, active = self.history.get(params["sessionKey"], []), self.active(params["sessionKey"])
        end = len(rows) - offset
        page = {"messages": rows[max(end - limit, 0) : end]}
        page["sessionInfo"] = {"hasActiveRun": bool(active)}
        if end > limit:
            page["nextOffset"] = offset + limit
        if active:
            page["inFlightRun"] = {"runId": active[0].id, "text": active[0].text}
        return page


def migrate():
    """Like the real one's, a migration cannot be undone. A version from the future then crashes."""
    file = Path(os.environ["OPENCLAW_STATE_DIR"], "version")
    if file.exists() and file.read_text() > VERSION:
        log("The database is newer than this build", level="error")
        sys.exit(78)
    file.write_text(VERSION)
    if VERSION > "2099" or f"crash-on-{VERSION}" == FAULT:
        sys.exit("it all went wrong")


def main():
    unknown = read_config().keys() - KNOWN_KEYS
    issues = [{"path": "<root>", "message": f'Unrecognized key: "{key}"'} for key in unknown]
    if not isinstance(read_config()["tools"]["toolSearch"], bool | dict):
        issues.append({"path": "tools.toolSearch", "message": "Invalid input"})
    if "validate" in sys.argv:
        print(json.dumps({"valid": not issues, "issues": issues}))
        return
    if issues:
        log(issues[0]["message"], level="error")
        sys.exit(78)
    if FAULT == "crash":
        sys.exit("it all went wrong")
    if "--as" in sys.argv:
        migrate()
    workspace = Path(os.environ["OPENCLAW_WORKSPACE_DIR"])
    (workspace / "SOUL.md").write_text("# SOUL.md")
    app = web.Application()
    app.router.add_get("/", Gateway().serve)
    port = int(sys.argv[sys.argv.index("--port") + 1])
    web.run_app(
        app, host="127.0.0.1", port=port, print=lambda _: log("ready"), shutdown_timeout=0.01
    )


if __name__ == "__main__":
    main()
