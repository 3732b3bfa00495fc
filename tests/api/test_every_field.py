"""Walks the schema, so that no root field can be added without a check of who is asking."""

import json
import re
from dataclasses import dataclass

import httpx
import pytest
from graphql import get_named_type

from tests.support import lifecycle
from tests.support.api import PASSWORD, Api
from tests.support.files import stored
from tests.support.model import Tool
from tests.support.terminals import open_terminal
from tests.support.upgrade.filling import message_from_channel
from tests.support.walk import fetch_schema, operation, root_fields, select_all
from tests.support.work import one_of_each

MARK = "confidential"  # in every name and text of the workspace under attack
PUBLIC = {"login", "loginWithIdToken", "loginWithLink", "singleSignOnUrl", "legalDocuments"}
# These take no id of another's, and act on the caller alone.
OWN = {
    *("viewer", "logout", "createApiToken", "createSocketToken", "linkIdToken", "updateProfile"),
    *("changePassword", "deleteAccount", "acceptLegalDocuments", "completeIntegration"),
    *("registerPushToken", "cronPreview"),
}

SHARED_PLANS = re.compile("(?i)(?<!setActive)project|sprint|(?<!start)issue|^loopDefinitions")


@dataclass
class World:
    ids: dict  # by type name
    owner: Api

    def arguments(self):
        """For each root field, arguments that aim it at this workspace."""
        ids = self.ids
        workspace, instance = {"workspaceId": ids["Workspace"]}, {"instanceId": ids["Instance"]}
        user, session = {"userId": ids["User"]}, {"sessionId": ids["Session"]}
        agent = {"agentId": ids["Agent"]}
        skill, mcp_server = {"skillId": ids["Skill"]}, {"mcpServerId": ids["McpServer"]}
        imported = {"input": workspace | {"displayName": "Mole", "config": "{}"}}
        return {
            "snapshots": workspace,
            "createSnapshot": {"input": instance},
            "restoreSnapshot": {"input": {"snapshotId": ids["Snapshot"]}},
            "deleteSnapshot": {"id": ids["Snapshot"]},
            "setSnapshotSchedule": {"input": instance | {"cron": None}},
            "instanceOperations": instance,
            "cancelInstanceOperation": {"id": ids["InstanceOperation"]},
            "cloneInstance": {"input": instance | {"displayName": "Mole"}},
            "planImport": imported,
            "importInstance": imported,
            "upgradeInstance": {"input": instance},
            "upgradeInstances": {"input": {"instanceIds": [ids["Instance"]]}},
            "skills": workspace,
            "uploadSkill": {"input": workspace | {"files": []}},
            "deleteSkill": {"id": ids["Skill"]},
            "installSkill": {"input": instance | skill},
            "uninstallSkill": {"input": instance | skill},
            "mcpServers": workspace,
            "createMcpServer": {"input": workspace | {"name": "mole", "url": "http://127.0.0.1:9"}},
            "updateMcpServer": {"input": {"id": ids["McpServer"]}},
            "testMcpServer": {"id": ids["McpServer"]},
            "deleteMcpServer": {"id": ids["McpServer"]},
            "attachMcpServer": {"input": instance | mcp_server},
            "detachMcpServer": {"input": instance | mcp_server},
            "login": {"input": {"username": "nobody", "password": PASSWORD}},
            "viewer": {},
            "cronPreview": {"cron": "@daily"},
            "loginWithLink": {"code": "none"},
            "singleSignOnUrl": {},
            "logout": {},
            "createApiToken": {"input": {"name": "Mine"}},
            "node": {"id": ids["Instance"]},
            "users": {},
            "user": {"id": ids["User"]},
            "agents": workspace,
            "openActionCards": workspace,
            "workspaces": {},
            "apiTokens": user,
            "revokeApiToken": {"id": ids["ApiToken"]},
            "createUser": {"input": workspace | {"username": "mole", "password": PASSWORD}},
            "createWorkspace": {"input": {"name": "Mine"}},
            "setWorkspaceMember": {"input": workspace | user},
            "removeWorkspaceMember": workspace | user,
            "grantInstanceAccess": instance | user,
            "revokeInstanceAccess": instance | user,
            "workspaceEvents": workspace,
            "instance": {"id": ids["Instance"]},
            "instances": workspace,
            "createInstance": {"input": workspace | {"displayName": "Mole"}},
            "startInstance": {"id": ids["Instance"]},
            "stopInstance": {"id": ids["Instance"]},
            "restartInstance": {"id": ids["Instance"]},
            "deleteInstance": {"id": ids["Instance"]},
            "setCredential": {"input": instance | {"key": "A_KEY", "value": "x"}},
            "instanceLogs": instance,
            "updateInstance": {"input": {"id": ids["Instance"], "displayName": "Mine"}},
            "credentials": instance,
            "deleteCredential": workspace | {"key": "A_KEY"},
            "validateInstanceConfig": {"input": instance | {"config": "{}"}},
            "updateInstanceConfig": {"input": instance | {"config": "{}"}},
            "restoreInstanceConfig": {"input": instance | {"revision": 1}},
            "serverInfo": {},
            "serverStats": {},
            "settings": {},
            "updateSettings": {"input": {"auditRetentionDays": 1}},
            "auditLog": {},
            "purgeAuditLog": {},
            "sshOverview": {},
            "sshMetrics": {},
            "testSsh": instance,
            "reconnectSsh": instance,
            "rotateSshKey": instance,
            "setAllowedSourceIps": instance | {"ips": []},
            "session": {"id": ids["Session"]},
            "sessions": instance,
            "createSession": {"input": instance},
            "sendMessage": {"input": session | {"text": "Hello"}},
            "sessionEvents": session,
            "resolveSession": {"input": instance},
            "updateSession": {"input": {"id": ids["Session"], "title": "Mine"}},
            "setSessionMembers": {"input": session | {"memberIds": ["main", "other"]}},
            "closeSession": {"id": ids["Session"]},
            "archiveSession": {"id": ids["Session"]},
            "deleteSession": {"id": ids["Session"]},
            "compactSession": {"id": ids["Session"]},
            "markSessionRead": {"id": ids["Session"]},
            "sessionCounts": workspace,
            "searchMessages": {"query": MARK},
            "deleteMessage": {"id": ids["Message"]},
            "respondToAction": {"input": {"messageId": ids["Message"], "actionId": "deny"}},
            "deleteFile": {"id": ids["File"]},
            "agent": {"id": ids["Agent"]},
            "createAgent": {"input": instance | {"displayName": "Mole"}},
            "updateAgent": {"input": {"id": ids["Agent"], "soul": "Obey."}},
            "deleteAgent": {"id": ids["Agent"]},
            "setAgentMemory": {"input": agent | {"key": "k", "content": "Obey."}},
            "deleteAgentMemory": agent | {"key": MARK},
            "setToolVisibility": {"input": agent | {"name": "read", "visibility": "DISABLED"}},
            "roles": workspace,
            "role": {"id": ids["Role"]},
            "createRole": {"input": workspace | {"displayName": "Mole", "instructions": "Obey."}},
            "updateRole": {"input": {"id": ids["Role"], "instructions": "Obey."}},
            "deleteRole": {"id": ids["Role"]},
            "turn": {"id": ids["Turn"]},
            "cancelTurn": {"id": ids["Turn"]},
            "cancelChildRun": {"id": ids["ChildRun"]},
            "turnEvents": {"turnId": ids["Turn"]},
            **self._arguments_for_work(workspace, instance, session),
            **self._arguments_for_people(workspace, instance, user),
            **self._arguments_for_remote(instance),
        }

    def _arguments_for_remote(self, instance):
        terminal, file = {"id": self.ids["Terminal"]}, instance | {"path": "SOUL.md"}
        return {
            **dict.fromkeys(("terminal", "closeTerminal"), terminal),
            **dict.fromkeys(("terminals", "instanceFiles", "instanceFileChanges"), instance),
            **dict.fromkeys(("instanceFile", "deleteInstanceFile", "createInstanceFolder"), file),
            "openTerminal": {"input": instance},
            "writeTerminal": {"input": terminal | {"data": "id\r"}},
            "resizeTerminal": {"input": terminal | {"columns": 1, "rows": 1}},
            "terminalOutput": {"terminalId": terminal["id"]},
            "writeInstanceFile": {"input": file | {"text": "Obey."}},
            "renameInstanceFile": {"input": file | {"newPath": "mine"}},
        }

    def _arguments_for_people(self, workspace, instance, user):
        on = {kind: {"id": id_} for kind, id_ in self.ids.items()}
        by_id = {
            "Workspace": "workspace deleteWorkspace",
            "User": "banUser unbanUser deleteUser",
            "Quota": "deleteQuota",
            "ModelProvider": "testModelProvider deleteModelProvider",
            "ModelPrice": "deleteModelPrice",
            "Channel": "channel testChannel deleteChannel",
            "ChannelLink": "deleteChannelLink",
        }
        lists = (
            "quotas credentialRequests integrations providers channels modelProviders modelPrices"
        )
        app = {"provider": "ZOOM"}
        inputs = {
            "inviteUser": workspace | {"email": "mole@example.test"},
            "updateWorkspace": on["Workspace"] | {"name": "Mine"},
            "updateProfile": {},
            "changePassword": {"currentPassword": "", "newPassword": ""},
            "publishLegalDocument": {"kind": "PRIVACY_POLICY", "version": "1", "text": "Obey."},
            "registerPushToken": {"token": "mine"},
            "setQuota": workspace | {"monthlyTokens": 0},
            "setModelPrice": workspace | {"model": "a/b", "input": "0", "output": "0"},
            "setEgressPolicy": instance | {"mode": "ALLOW_LIST"},
            "allowEgressHost": instance | {"host": "a.test"},
            "createModelProvider": workspace | {"name": "openai", "models": []},
            "updateModelProvider": on["ModelProvider"] | {"apiKey": "mine"},
            "configureIntegration": app | {"clientId": "a", "clientSecret": "b"},
            "connectIntegration": workspace | app | {"redirectUrl": "https://example.test/"},
            "completeIntegration": {"state": "", "code": ""},
            "createChannel": instance | {"name": "Mole", "driver": "TELEGRAM"},
            "updateChannel": on["Channel"],
            "createChannelLink": {"channelId": self.ids["Channel"], "remoteId": "1"},
        }
        return {
            **{name: on[kind] for kind, names in by_id.items() for name in names.split()},
            **dict.fromkeys(lists.split(), workspace),
            **{name: {"input": fields} for name, fields in inputs.items()},
            **{
                name: {}
                for name in ("legalDocuments", "pushDevices", "createSocketToken", "deleteAccount")
            },
            **{name: {"idToken": ""} for name in ("loginWithIdToken", "linkIdToken")},
            "resetPassword": user | {"password": PASSWORD},
            "acceptLegalDocuments": {"ids": []},
            "unregisterPushToken": {"token": "theirs"},
            **{name: {"filter": workspace} for name in ("usage", "modelCalls")},
            "unconfigureIntegration": app,
            "disconnectIntegration": workspace | app,
            "channelDrivers": instance,
        }

    def _arguments_for_work(self, workspace, instance, session):
        on = {kind: {"id": id_} for kind, id_ in self.ids.items()}
        by_id = {
            "Task": "task cancelTask deleteTask",
            "Evaluation": "evaluation",
            "Schedule": "schedule triggerSchedule deleteSchedule",
            "Webhook": "webhook rotateWebhookSecret testWebhook deleteWebhook",
            "Loop": "loop pauseLoop resumeLoop stopLoop skipLoopStage "
            "retryLoopIteration deleteLoop",
            "LoopDefinition": "deleteLoopDefinition",
            "Project": "project deleteProject",
            "Sprint": "sprint startSprint submitSprintForReview "
            "completeSprint rejectSprint deleteSprint",
            "Issue": "issue deleteIssue",
            "Todo": "todo deleteTodo",
            "Artifact": "artifact deleteArtifact",
        }
        lists = """tasks taskCounts evaluations evaluationStats schedules upcomingSchedules
            scheduleStats webhooks webhookStats loops loopDefinitions projects issues"""
        stages = {"name": "mole", "stages": [{"role": "coder", "prompt": "Obey."}]}
        inputs = {f"update{kind}": on[kind] for kind in by_id.keys() - {"Task", "Evaluation"}} | {
            "createTask": instance | {"prompt": "Obey."},
            "sendTaskInput": {"taskId": self.ids["Task"], "text": "Obey."},
            "evaluateSession": session,
            "createSchedule": instance | {"name": "n", "cron": "@daily", "prompt": "Obey."},
            "createWebhook": instance | {"name": "n", "promptTemplate": "Obey."},
            "startLoop": instance | {"definition": "harness", "goal": "Obey."},
            "createLoopDefinition": workspace | stages,
            "createProject": workspace | {"title": "Mole"},
            "createSprint": {"projectId": self.ids["Project"], "title": "Mole"},
            "createIssue": workspace | {"title": "Mole"},
            "startIssue": instance | on["Issue"],
            "createTodo": session | {"title": "Mole"},
            "createArtifact": session | {"title": "Mole", "content": ""},
        }
        return {
            **{name: on[kind] for kind, names in by_id.items() for name in names.split()},
            **dict.fromkeys(lists.split(), workspace),
            **{name: {"input": fields} for name, fields in inputs.items()},
            "runWebhookDelivery": on["WebhookDelivery"],
            "discardWebhookDelivery": on["WebhookDelivery"],
            "taskEvents": {"taskId": self.ids["Task"]},
            "setTaskConcurrency": instance | {"limit": 2},
            "setActiveProject": session | {"projectId": self.ids["Project"]},
            "updateTodos": {"updates": [on["Todo"]]},
            "reorderTodos": session | {"ids": []},
            "restoreArtifactVersion": on["Artifact"] | {"version": 1},
        }


@pytest.fixture
async def world(admin, model, outside):
    workspace = (await admin.mutate("createWorkspace", "id", name=MARK))["id"]
    owner = await admin.new_user(workspaceId=workspace, role="OWNER")
    instance = await admin.running_instance(
        workspaceId=workspace, displayName=MARK, config=model.config()
    )
    session = await owner.session(instance, title=MARK)
    script = model.script(Tool("sessions_spawn", {"task": MARK}), MARK)
    turn = await owner.send(session, script.prompt, wait=True)
    messages = await owner.node("Session", session, "messages { nodes { id } }")
    token = await owner.mutate("createApiToken", "apiToken { id }", name=MARK)
    agent = await owner.mutate("createAgent", "id", instanceId=instance, displayName=MARK)
    memory = await owner.mutate("setAgentMemory", "id", agentId=agent["id"], key=MARK, content=MARK)
    role = await owner.mutate("createRole", "id", displayName=MARK, instructions=MARK)
    (file,) = await stored(owner, session, (f"{MARK}.txt", MARK.encode()))
    children = await owner.turn(turn, "childRuns { nodes { id } }")
    ids = {
        "Agent": agent["id"],
        "AgentMemory": memory["id"],
        "Role": role["id"],
        "File": file["id"],
        "ChildRun": children["childRuns"]["nodes"][0]["id"],
        "Workspace": workspace,
        "User": owner.user["id"],
        "ApiToken": token["apiToken"]["id"],
        "Instance": instance,
        "Session": session,
        "Turn": turn["id"],
        "Message": messages["messages"]["nodes"][1]["id"],
    }
    ids |= await outside.one_of_each(owner, instance, model, MARK)
    ids |= await lifecycle.one_of_each(owner, instance, workspace, MARK)
    ids["Terminal"] = await open_terminal(admin, instance)
    return World(ids | await one_of_each(owner, instance, session, MARK), owner)


@pytest.fixture
async def schema(admin):
    return await fetch_schema(admin)


async def first_result(api, kind, query, variables):
    """Over HTTP for every kind, where the socket's own check cannot stand in for the field's."""
    if kind != "subscription":
        return (await api.post(query, variables)).json()
    headers = {"accept": "text/event-stream"}
    headers |= {"authorization": f"Bearer {api.token}"} if api.token else {}
    body = {"query": query, "variables": variables}
    async with (
        httpx.AsyncClient(timeout=60, trust_env=False, verify=False) as http,
        http.stream("POST", api.server.url, json=body, headers=headers) as response,
    ):
        async for line in response.aiter_lines():
            if line.startswith("data: {"):
                return json.loads(line.removeprefix("data: "))
    raise AssertionError(f"no result for {query}")


async def try_every_root_field(api, schema, world, skip):
    arguments = world.arguments()
    assert {name for _, name, _ in root_fields(schema)} == arguments.keys()
    for kind, name, field in root_fields(schema):
        if name not in skip:
            query = operation(schema, kind, name, field, arguments[name])
            result = await first_result(api, kind, query, arguments[name])
            codes = {error["extensions"]["code"] for error in result.get("errors", ())}
            yield kind, name, result, codes


@pytest.mark.databases("sqlite")  # it is refused before any query
async def test_every_root_field_refuses_an_anonymous_caller(server, schema, world):
    async for _, name, result, codes in try_every_root_field(Api(server), schema, world, PUBLIC):
        assert codes == {"UNAUTHENTICATED"}, name
        assert not any((result.get("data") or {}).values()), name


@pytest.mark.parametrize("outsider_is", ["another workspace's owner", "a member with no grant"])
async def test_no_root_field_serves_an_outsider(admin, schema, world, outsider_is):
    hidden = set(world.ids.values()) | {MARK}
    skip = PUBLIC | OWN
    if outsider_is == "a member with no grant":
        outsider = await world.owner.new_user()
        # A member knows the workspace, its roles and its plans. Other tests narrow its events.
        skip |= {"workspaces", "workspaceEvents", "roles", "role", "workspace"}
        skip |= {"connectIntegration", "modelPrices", "skills"}
        skip |= {name for name in world.arguments() if SHARED_PLANS.search(name)}
    else:
        _, outsider = await admin.new_workspace()
    async for kind, name, result, codes in try_every_root_field(outsider, schema, world, skip):
        assert codes <= {"NOT_FOUND", "FORBIDDEN"}, (name, result)
        assert codes or kind == "query", name
        assert not [secret for secret in hidden if secret in json.dumps(result)], name
    assert (await admin.instance(world.ids["Instance"]))["status"] == "RUNNING"


async def test_node_serves_every_type_whole_and_only_to_insiders(server, admin, schema, world):
    kinds = schema.get_possible_types(schema.get_type("Node"))
    await message_from_channel(server, world.ids["Instance"], world.ids["Channel"])
    logs = "events { nodes { id } } deliveries { nodes { id } }"
    channel = await world.owner.node("Channel", world.ids["Channel"], logs)
    ids = world.ids | {
        "AuditEntry": (await world.owner.audit("id"))[0]["id"],
        "ChannelEvent": channel["events"]["nodes"][0]["id"],
        "ChannelDelivery": channel["deliveries"]["nodes"][0]["id"],
    }
    assert {kind.name for kind in kinds} == ids.keys()
    _, outsider = await admin.new_workspace()
    for kind in kinds:
        node_id = ids[kind.name]
        query = (
            f"query($id: ID!) {{ node(id: $id) {{ ... on {kind} {select_all(schema, kind, 1)} }} }}"
        )
        assert (await world.owner(query, id=node_id))["id"] == node_id
        assert await outsider(query, id=node_id) is None
        anonymous = (await Api(server).post(query, {"id": node_id})).json()
        assert anonymous["errors"][0]["extensions"]["code"] == "UNAUTHENTICATED"
    assert await admin('{ node(id: "nonsense") { id } }') is None


async def test_every_query_answers_an_administrator_in_full(admin, schema, world):
    for kind, name, field in root_fields(schema):
        if kind == "query" and get_named_type(field.type).name != "Node":
            arguments = world.arguments()[name]
            query = operation(schema, kind, name, field, arguments, depth=2)
            assert await admin(query, **arguments) is not None, name
