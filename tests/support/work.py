"""Short ways to set up and watch unattended work."""

import hashlib
import hmac
import json
import re
from datetime import UTC, datetime, timedelta

import httpx

from tests.support import sessions
from tests.support.api import unique
from tests.support.model import Tool
from tests.support.waiting import eventually

TASK = "id status result error origin depth prompt session { id }"
TASK_EVENTS = """subscription($id: ID!, $after: String) { taskEvents(taskId: $id, after: $after) {
    __typename cursor ... on TextDelta { text } ... on TaskEnded { taskStatus }
    ... on ActionRequested { messageId description } } }"""
LOOP = """id status outcome error currentIteration
    iterations { nodes { status stages { role status output task { id } } } }"""


async def act(api, name, row, selection="status"):
    """Run a mutation that takes an id."""
    return await sessions.act(api, name, row["id"], selection)


async def fetch(api, kind, row, selection):
    return await api.node(kind, row["id"], selection)


async def until(api, kind, row, selection, **wanted):
    """Wait for an entity's fields to have these values, and return it."""
    seen = None

    async def has_them():
        nonlocal seen
        seen = await fetch(api, kind, row, selection)
        return wanted.items() <= seen.items()

    try:
        await eventually(has_them, api.server.start_timeout)
    except AssertionError:
        raise AssertionError(f"never {wanted}: {seen}") from None
    return seen


async def create_task(api, instance, prompt="Go.", **fields):
    return await api.mutate("createTask", TASK, instanceId=instance, prompt=prompt, **fields)


async def finished(api, task):
    await api.collect(TASK_EVENTS, id=task["id"])
    return await fetch(api, "Task", task, TASK)


async def tasks_of(api, origin):
    query = f"query($id: ID) {{ tasks(originId: $id) {{ nodes {{ {TASK} }} }} }}"
    return (await api(query, id=origin["id"]))["nodes"]


async def create_schedule(api, instance, prompt="Go.", selection="id", **fields):
    fields = {"name": unique("schedule"), "cron": "@yearly"} | fields
    return await api.mutate(
        "createSchedule", selection, instanceId=instance, prompt=prompt, **fields
    )


def make_due(server, schedule, ago=timedelta(0)):
    due = datetime.now(UTC) - ago
    server.sql("UPDATE schedules SET next_run_at = $1 WHERE id = $2", due, schedule["id"])


async def create_webhook(api, instance, template="Handle {{payload}}", **fields):
    fields = {"name": unique("hook"), "instanceId": instance, "promptTemplate": template} | fields
    made = await api.mutate("createWebhook", "secret webhook { id url }", **fields)
    return made["webhook"] | {"secret": made["secret"]}


def signature(secret, body):
    return hmac.new(secret.encode(), body, hashlib.sha256).hexdigest()


async def post(server, webhook, body, headers):
    async with httpx.AsyncClient(trust_env=False, verify=False, timeout=30) as http:
        url = server.url.replace("/graphql", webhook["url"])
        return await http.post(url, content=body, headers=headers)


async def post_as_github(server, webhook, body, event="push", **headers):
    signed = {"x-hub-signature-256": f"sha256={signature(webhook['secret'], body)}"}
    usual = {"x-github-event": event, "x-github-delivery": unique("guid")}
    given = {name.replace("_", "-"): value for name, value in headers.items()}
    return await post(server, webhook, body, usual | signed | given)


async def start_loop(api, instance, goal="Go.", **fields):
    fields = {"definition": "harness"} | fields
    return await api.mutate("startLoop", LOOP, instanceId=instance, goal=goal, **fields)


def loop_script(model, **parts):
    """One for the goal, which is in every stage's prompt. Each role has a list of answers."""
    script = model.script()
    script.variants = {
        f"working as: {role.capitalize()}": [model.script(*answer) for answer in answers]
        for role, answers in parts.items()
    }
    return script


def answers_of(script, role):
    return script.variants[f"working as: {role.capitalize()}"]


def handle_in(script):
    return re.search(r"and in no other, it is (\w+)", script.last_prompt())[1]


def roost_tool(tool, /, **arguments):
    """A call with the turn's handle. A value may be a function of the earlier calls' results."""

    def complete(script):
        def value_of(given):
            return given(list(map(parsed, script.tool_results()))) if callable(given) else given

        return {"handle": handle_in(script)} | {k: value_of(v) for k, v in arguments.items()}

    return Tool(f"roost__{tool}", complete)


def parsed(result):
    """A tool's result, or its error's text. OpenClaw may put a warning around it."""
    start = re.search(r'\[?\{"|\[\]', result)
    return json.JSONDecoder().raw_decode(result, start.start())[0] if start else result


async def one_of_each(api, instance, session, text):
    """The ids of a row in every table of plans and unattended work, by type name."""
    task = await finished(api, await create_task(api, instance, text))
    stage = {"role": "coder", "prompt": text}
    project = await api.mutate("createProject", "id", title=unique(text))
    webhook = await create_webhook(api, instance, text)
    rows = {
        "Task": task,
        "Evaluation": await api.mutate("evaluateSession", "id", taskId=task["id"]),
        "Project": project,
        "Sprint": await api.mutate("createSprint", "id", projectId=project["id"], title=text),
        "Issue": await api.mutate("createIssue", "id", title=text),
        "Todo": await api.mutate("createTodo", "id", sessionId=session, title=text),
        "Artifact": await api.mutate(
            "createArtifact", "id", sessionId=session, title=text, content=text
        ),
        "Schedule": await create_schedule(api, instance, text),
        "Webhook": webhook,
        "WebhookDelivery": await act(api, "testWebhook", webhook, "id"),
        "LoopDefinition": await api.mutate(
            "createLoopDefinition", "id", name="own", stages=[stage]
        ),
        "Loop": await start_loop(api, instance, text, definition="own", maxIterations=1),
    }
    await until(api, "Loop", rows["Loop"], "status", status="COMPLETED")
    return {kind: row["id"] for kind, row in rows.items()}
