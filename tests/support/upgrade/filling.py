"""Makes one of everything through the released API.

The operations are written out here, since the other tests' helpers follow today's schema.
"""

import re
from dataclasses import dataclass

import httpx
import psutil

from tests.support.api import Api, refused
from tests.support.files import noise, stored
from tests.support.model import Think, Tool
from tests.support.outside.telegram import TOKEN
from tests.support.waiting import eventually

TEXT = "Crème brûlée 你好世界"
IMAGE = noise(40, 40)
LONG_TEXT = b"enough to be copied to the agent\n" * 20_000
PASSWORD = "a password of the release"
SECRET = "a-secret-that-stays-encrypted"
EVENT = """__typename cursor turnId ... on TextDelta { text } ... on ReasoningDelta { text }
    ... on ToolCalled { tool arguments } ... on ToolReturned { output success }
    ... on TurnEnded { turnStatus error }"""
TURN_EVENTS = f"""subscription($id: ID!, $after: String) {{
    turnEvents(turnId: $id, after: $after) {{ {EVENT} }} }}"""


@dataclass
class Filled:
    instance: str
    member_token: str
    session: str  # the member's
    turn: str  # in which the agent wrote TEXT to a file, and said it
    image: str
    webhook: dict
    workspace_cursor: str  # from before most of it


async def make(api, mutation, /, **fields):
    return (await api.mutate(mutation, "id", **fields))["id"]


async def act(api, mutation, row_id):
    query = f"mutation($id: ID!) {{ {mutation}(id: $id) {{ id }} }}"
    return (await api(query, id=row_id))["id"]


async def say(api, session, script, **fields):
    fields |= {"sessionId": session, "text": script.prompt, "wait": True}
    turn = await api.mutate("sendMessage", "id status error content", **fields)
    assert turn["status"] == "COMPLETED", turn
    return turn


async def until(api, kind, row_id, selection, wanted):
    seen = None

    async def is_so():
        nonlocal seen
        seen = await api.node(kind, row_id, selection)
        return seen == wanted

    try:
        await eventually(is_so)
    except AssertionError:
        raise AssertionError(f"{row_id} is never {wanted}: {seen}") from None


async def sign_in(server):
    login = Api(server).mutate("login", "token", username="member", password=PASSWORD)
    return Api(server, (await login)["token"])


async def fill(server, model, outside):
    admin = server.admin
    (workspace,) = (await admin("{ workspaces { nodes { id eventCursor } } }"))["nodes"]
    await make(admin, "setCredential", key="SOME_API_KEY", value=SECRET)
    instance = await make(admin, "createInstance", displayName=TEXT, config=model.config())
    stopped = await make(admin, "createInstance", displayName="Stopped", config=model.config())
    user = await make(
        admin, "createUser", username="member", password=PASSWORD, workspaceId=workspace["id"]
    )
    grant = "mutation($i: ID!, $u: ID!) { grantInstanceAccess(instanceId: $i, userId: $u) { id } }"
    await admin(grant, i=instance, u=user)
    member = await sign_in(server)
    await refused(Api(server).mutate("login", "token", username="nobody", password="wrong"))
    await admin.mutate("createApiToken", "__typename", name=TEXT)
    await make(member, "registerPushToken", token="a device")
    await make(admin, "createRole", displayName="Critic", instructions=TEXT)
    agent = await make(admin, "createAgent", instanceId=instance, displayName="Owl", soul=TEXT)
    await admin.mutate("setAgentMemory", "key", agentId=agent, key="dessert", content=TEXT)
    spawn = model.script(Tool("sessions_spawn", {"task": "Help"}), "Sent.")
    parent = await say(
        admin, await make(admin, "createSession", instanceId=instance, agentId=agent), spawn
    )
    # A new channel restarts the agent, which ends the child run that the fake would never end.
    channel = await make(
        admin, "createChannel", instanceId=instance, name=TEXT, driver="TELEGRAM", token=TOKEN
    )
    await make(admin, "createChannelLink", channelId=channel, remoteId="7", name=TEXT)
    ended = {"childRuns": {"nodes": [{"status": "FAILED"}]}}
    await until(admin, "Turn", parent["id"], "childRuns { nodes { status } }", ended)

    session = await make(member, "createSession", instanceId=instance, title=TEXT)
    image, notes = await stored(member, session, ("odd.png", IMAGE), ("菜单.txt", LONG_TEXT))
    write = Tool("write", {"path": "dessert.txt", "content": TEXT})
    script = model.script(Think("Hm."), write, TEXT)
    turn = await say(member, session, script, fileIds=[image["id"], notes["id"]])
    await act(member, "markSessionRead", session)
    group = await make(admin, "createSession", instanceId=instance, memberIds=["main", agent])
    await say(admin, group, model.script("Together."))

    webhook = await _plans_and_automation(admin, instance, session)
    await _other_services(admin, instance, model, outside)
    await message_from_channel(server, instance, channel)
    await act(admin, "closeTerminal", await make(admin, "openTerminal", instanceId=instance))
    await _errand(admin, stopped, model)
    return Filled(
        instance, member.token, session, turn["id"], image["id"], webhook, workspace["eventCursor"]
    )


async def _plans_and_automation(admin, instance, session):
    place = {"instanceId": instance}
    project = await make(admin, "createProject", title=TEXT)
    await make(admin, "createSprint", projectId=project, title=TEXT)
    await make(admin, "createIssue", title=TEXT, projectId=project)
    await make(admin, "createTodo", sessionId=session, title=TEXT)
    await make(admin, "createArtifact", sessionId=session, title=TEXT, content=TEXT)
    await make(admin, "createSchedule", **place, name="leap", cron="0 0 29 2 *", prompt=TEXT)
    task = await make(admin, "createTask", **place, prompt=TEXT)
    await until(admin, "Task", task, "status", {"status": "COMPLETED"})
    evaluation = await make(admin, "evaluateSession", taskId=task)
    await until(admin, "Evaluation", evaluation, "status", {"status": "FAILED"})  # unscripted
    made = await admin.mutate(
        "createWebhook",
        "secret webhook { id url }",
        **place,
        name="hook",
        source="GITHUB",
        promptTemplate="Go.",
    )
    await act(admin, "testWebhook", made["webhook"]["id"])
    await make(
        admin, "createLoopDefinition", name="own", stages=[{"role": "coder", "prompt": TEXT}]
    )
    loop = await make(admin, "startLoop", **place, goal=TEXT, definition="own", maxIterations=1)
    await until(admin, "Loop", loop, "status", {"status": "COMPLETED"})

    async def all_have_ended():
        tasks = (await admin("{ tasks { nodes { endedAt } } }"))["nodes"]
        return all(task["endedAt"] for task in tasks)

    await eventually(all_have_ended)
    return made["webhook"] | {"secret": made["secret"]}


async def _other_services(admin, instance, model, outside):
    terms = await make(admin, "publishLegalDocument", kind="PRIVACY_POLICY", version="1", text=TEXT)
    await admin("mutation($i: [ID!]!) { acceptLegalDocuments(ids: $i) { id } }", i=terms)
    await make(admin, "setQuota", instanceId=instance, monthlyTokens=10**9)
    await make(admin, "completeIntegration", **await outside.consent(admin, "ZOOM"))
    await outside.consent(admin, "ZOOM")  # an attempt that stays open

    def arguments(script):
        handle = re.search(r"and in no other, it is (\w+)", script.system_prompt())[1]
        return {"handle": handle, "key": "NONE", "intent": TEXT}

    asking = model.script(Tool("roost__request_credential", arguments), "Oh.")
    await say(admin, await make(admin, "createSession", instanceId=instance), asking)


async def message_from_channel(server, instance, channel):
    """Hand Roost a message as OpenClaw's plugin does, and wait for the answer to be sent."""
    agent = psutil.Process(server.runner_state(instance)["agent_pid"]).environ()
    message = {"account": channel, "sender": "7", "id": "1", "text": TEXT}
    async with httpx.AsyncClient(trust_env=False, verify=False, timeout=60) as http:
        url = agent["ROOST_TOOLS_URL"].replace("/mcp", "/relay")
        headers = {"authorization": agent["OPENCLAW_GATEWAY_TOKEN"]}
        (await http.post(url, json=message, headers=headers)).raise_for_status()
    sent = {"deliveries": {"nodes": [{"status": "SENT"}]}}
    await until(server.admin, "Channel", channel, "deliveries { nodes { status } }", sent)


async def _errand(admin, instance, model):
    """Delete a session of a stopped instance, which is told of that when it next runs."""
    session = await make(admin, "createSession", instanceId=instance)
    await say(admin, session, model.script("Soon forgotten."))
    await act(admin, "stopInstance", instance)
    await until(
        admin,
        "Instance",
        instance,
        "status ssh { state }",
        {"status": "STOPPED", "ssh": {"state": "DISCONNECTED"}},
    )
    await admin("mutation($id: ID!) { deleteSession(id: $id) }", id=session)
