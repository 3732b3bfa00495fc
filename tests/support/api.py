"""A GraphQL client, as small as a user's own might be."""

import asyncio
import json
import secrets
import ssl
from contextlib import asynccontextmanager

import httpx
import websockets

from tests.support.waiting import eventually

NO_TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # or httpx would make one for each client
PASSWORD = "correct horse"
INSTANCE = "id name status statusReason ssh { state }"
TURN = "id status prompt content error"
SESSION_EVENT = """
    __typename cursor turnId agentId
    ... on ActionRequested { messageId description }
    ... on ActionResolved { messageId actionId }
    ... on DelegationStarted { childRunId task }
    ... on DelegationEnded { childRunId delegationStatus result }
    ... on RoundStarted { round responderIds }
    ... on ActorEnded { round handedOffToIds error }
    ... on TextDelta { text messageId }
    ... on TextWithdrawn { messageId }
    ... on FileAttached { messageId name }
    ... on FileRefused { path reason }
    ... on ModelDelayed { model }
    ... on ModelRetrying { attempt cause }
    ... on ModelFellBack { fromModel toModel cause }
    ... on CompactionEnded { compacted }
    ... on ReasoningDelta { text }
    ... on ToolCalled { callId tool arguments }
    ... on ToolReturned { callId output success }
    ... on TurnEnded { turnStatus error }
"""
TURN_EVENTS = f"""subscription($id: ID!, $after: String) {{
    turnEvents(turnId: $id, after: $after) {{ {SESSION_EVENT} }} }}"""
SESSION_EVENTS = f"""subscription($id: ID!, $after: String) {{
    sessionEvents(sessionId: $id, after: $after) {{ {SESSION_EVENT} }} }}"""
WORKSPACE_EVENTS = """subscription($id: ID, $after: String) {
    workspaceEvents(workspaceId: $id, after: $after) {
        __typename cursor
        ... on InstanceStatusChanged { instanceId instanceStatus statusReason }
        ... on SshStateChanged { instanceId sshState }
        ... on InstanceDeleted { instanceId }
        ... on AgentStatusChanged { instanceId agentId agentStatus }
        ... on AgentChanged { instanceId agentId }
        ... on AgentDeleted { instanceId agentId }
        ... on SessionChanged { instanceId sessionId }
        ... on SessionDeleted { instanceId sessionId }
        ... on InstanceUpdated { instanceId }
        ... on InstanceConfigChanged { instanceId revision }
        ... on InstanceConfigRolledBack { instanceId revision failedRevision reason }
    } }"""
LOGS = """subscription($id: ID!, $tail: Int! = 100, $follow: Boolean! = true, $after: String) {
    instanceLogs(instanceId: $id, tail: $tail, follow: $follow, after: $after) {
        cursor lines { time level text } } }"""


def unique(prefix):
    return f"{prefix}-{secrets.token_hex(4)}"


def text_in(events):
    return "".join(event["text"] for event in events if event["__typename"] == "TextDelta")


def kept_text_in(events):
    """The text, less the passages that were withdrawn and the blank line after a first one."""
    withdrawn = {event["messageId"] for event in events if event["__typename"] == "TextWithdrawn"}
    text = text_in(event for event in events if event.get("messageId") not in withdrawn)
    return text.removeprefix("\n\n") if withdrawn else text


def kinds_in(events):
    """The events' types, with runs of the same type as one.

    `ModelDelayed` is left out, since it depends on the machine's speed.
    """
    kinds = [event["__typename"] for event in events if event["__typename"] != "ModelDelayed"]
    return [kind for kind, before in zip(kinds, [None, *kinds], strict=False) if kind != before]


class ApiError(Exception):
    def __init__(self, error):
        super().__init__(error)
        self.message = error["message"]
        self.code = error["extensions"]["code"]
        self.reason = error["extensions"].get("reason")
        self.field = error["extensions"].get("field")
        self.extensions = error["extensions"]


async def refused(call):
    """The error that a call must end in."""
    try:
        result = await call
    except ApiError as error:
        return error
    raise AssertionError(f"not refused: {result}")


def only_field(result):
    if result.get("errors"):
        raise ApiError(result["errors"][0])
    (value,) = result["data"].values()
    return value


class Stream:
    def __init__(self, socket, timeout=60):
        self.socket, self.timeout = socket, timeout
        self.seen = []

    async def next(self, timeout=None):
        """The next item, or None once the stream is complete."""
        message = json.loads(await asyncio.wait_for(self.socket.recv(), timeout or self.timeout))
        if message["type"] == "complete":
            return None
        if message["type"] == "error":
            raise ApiError(message["payload"][0])
        self.seen.append(only_field(message["payload"]))
        return self.seen[-1]

    async def until(self, predicate, timeout=None):
        while not predicate(item := await self.next(timeout)):
            assert item is not None, f"completed after {self.seen}"
        return item

    async def until_text(self, text):
        await self.until(lambda _: text in text_in(self.seen))

    async def rest(self):
        while await self.next() is not None:
            pass
        return self.seen


class Api:
    def __init__(self, server, token=None, user=None):
        self.server, self.token, self.user = server, token, user

    async def post(self, query, variables=None, headers=None):
        headers = ({"authorization": f"Bearer {self.token}"} if self.token else {}) | (
            headers or {}
        )
        body = json.dumps({"query": query, "variables": variables})
        headers["content-type"] = "application/json"
        async with httpx.AsyncClient(timeout=180, verify=NO_TLS, trust_env=False) as http:
            return await http.post(self.server.url, content=body, headers=headers)

    async def __call__(self, query, /, **variables):
        """Run an operation with one root field, and return that field."""
        return only_field((await self.post(query, variables)).json())

    async def mutate(self, name, selection, /, **fields):
        """Run a mutation that takes an `input`."""
        kind = f"{name[0].upper()}{name[1:]}Input"
        query = f"mutation($input: {kind}!) {{ {name}(input: $input) {{ {selection} }} }}"
        return await self(query, input=fields)

    async def node(self, kind, node_id, selection):
        query = f"query($id: ID!) {{ node(id: $id) {{ ... on {kind} {{ {selection} }} }} }}"
        return await self(query, id=node_id)

    @asynccontextmanager
    async def socket(self, protocol="graphql-transport-ws", greeting=None, **options):
        url = self.server.url.replace("http", "ws")
        options = {"max_size": None, "proxy": None, "close_timeout": 0.2} | options
        async with websockets.connect(url, subprotocols=[protocol], **options) as socket:
            payload = {"authorization": f"Bearer {self.token}"} if self.token else {}
            payload |= greeting or {}
            await socket.send(json.dumps({"type": "connection_init", "payload": payload}))
            assert json.loads(await socket.recv())["type"] == "connection_ack"
            yield socket

    @asynccontextmanager
    async def subscribe(self, query, /, **variables):
        async with self.socket() as socket:
            payload = {"query": query, "variables": variables}
            await socket.send(json.dumps({"type": "subscribe", "id": "1", "payload": payload}))
            yield Stream(socket, self.server.start_timeout)  # the agent may restart

    async def collect(self, query, /, **variables):
        async with self.subscribe(query, **variables) as stream:
            return await stream.rest()

    async def login(self, username, password=PASSWORD):
        signed_in = await Api(self.server).mutate(
            "login", "token user { id username }", username=username, password=password
        )
        return Api(self.server, signed_in["token"], signed_in["user"])

    async def new_user(self, **fields):
        username = unique("user")
        await self.mutate("createUser", "id", username=username, password=PASSWORD, **fields)
        return await self.login(username)

    async def new_workspace(self):
        """A workspace of its own for a test, and a client for its owner."""
        workspace = await self.mutate("createWorkspace", "id", name=unique("Team"))
        return workspace["id"], await self.new_user(workspaceId=workspace["id"], role="OWNER")

    async def cursor_now(self):
        """Of the caller's first workspace. Without one, a subscription may open too late."""
        page = await self("{ workspaces(first: 1) { nodes { eventCursor } } }")
        return page["nodes"][0]["eventCursor"]

    async def events_since(self, cursor, selection, count, *kinds):
        """The next so many of the caller's workspace's events that are of these kinds."""
        query = f"""subscription($after: String, $kinds: [WorkspaceEventKind!]) {{
            workspaceEvents(after: $after, kinds: $kinds) {{ __typename {selection} }} }}"""
        async with self.subscribe(query, after=cursor, kinds=kinds) as stream:
            return [await stream.next() for _ in range(count)]

    async def grant(self, instance, member, verb="grant"):
        query = f"""mutation($i: ID!, $u: ID!) {{
            {verb}InstanceAccess(instanceId: $i, userId: $u) {{ id }} }}"""
        return await self(query, i=instance, u=member.user["id"])

    async def create_instance(self, **fields):
        created = await self.mutate(
            "createInstance", "id", **{"displayName": unique("bot")} | fields
        )
        self.server.instances.append(created["id"])
        return created["id"]

    async def running_instance(self, **fields):
        instance = await self.create_instance(**fields)
        await self.wait_for_status(instance, "RUNNING")
        return instance

    async def instance(self, instance, selection=INSTANCE):
        return await self(f"query($id: ID!) {{ instance(id: $id) {{ {selection} }} }}", id=instance)

    async def wait_for_status(self, instance, status, timeout=None, ssh=None):
        seen = None

        async def has_it():
            nonlocal seen
            seen = await self.instance(instance)
            return seen["status"] == status and ssh in (None, seen["ssh"]["state"])

        try:
            await eventually(has_it, timeout or self.server.start_timeout)
        except AssertionError:
            raise AssertionError(f"never {status}: {seen}") from None
        return seen

    @asynccontextmanager
    async def passing_through(self, instance, status):
        """Wait after the block for a status that may be too brief for polling to see."""
        cursor = await self.cursor_now()
        yield
        async with self.subscribe(WORKSPACE_EVENTS, after=cursor) as stream:
            await stream.until(
                lambda e: (e.get("instanceId"), e.get("instanceStatus")) == (instance, status)
            )

    async def change(self, verb, instance):
        query = f"mutation($id: ID!) {{ {verb}Instance(id: $id) {{ {INSTANCE} }} }}"
        return await self(query, id=instance)

    async def configure(self, instance, config, **fields):
        selection = "restartNeeded config { revision } warnings { path message }"
        return await self.mutate(
            "updateInstanceConfig", selection, instanceId=instance, config=config, **fields
        )

    async def ssh(self, name, instance, selection="success"):
        query = f"mutation($id: ID!) {{ {name}(instanceId: $id) {{ {selection} }} }}"
        return await self(query, id=instance)

    async def audit(self, selection="eventType", **wanted):
        query = (
            f"query($f: AuditLogFilter) {{ auditLog(filter: $f) {{ nodes {{ {selection} }} }} }}"
        )
        return (await self(query, f=wanted))["nodes"]

    async def delete_instance(self, instance, keep_data=False):
        query = "mutation($id: ID!, $keep: Boolean!) { deleteInstance(id: $id, keepData: $keep) }"
        assert await self(query, id=instance, keep=keep_data) == instance

        async def is_gone():
            return await self.instance(instance) is None

        await eventually(is_gone, 60)

    async def session(self, instance, **fields):
        return (await self.mutate("createSession", "id", instanceId=instance, **fields))["id"]

    async def send(self, session, text, **fields):
        return await self.mutate("sendMessage", TURN, sessionId=session, text=text, **fields)

    async def ask(self, instance, text):
        """Run one turn to its end, in a new session."""
        return await self.send(await self.session(instance), text, wait=True)

    async def turn(self, turn, selection=TURN):
        return await self(f"query($id: ID!) {{ turn(id: $id) {{ {selection} }} }}", id=turn["id"])

    async def ended(self, turn):
        await self.collect(TURN_EVENTS, id=turn["id"])
        return await self.turn(turn)

    async def cancel(self, turn):
        return await self(
            f"mutation($id: ID!) {{ cancelTurn(id: $id) {{ {TURN} }} }}", id=turn["id"]
        )

    async def log_lines(self, instance, tail=1000):
        batches = await self.collect(LOGS, id=instance, tail=tail, follow=False)
        return [line["text"] for batch in batches for line in batch["lines"]]
