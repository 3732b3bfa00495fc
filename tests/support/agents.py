"""Steps that the tests of agents and of roles share."""

from contextlib import asynccontextmanager

from tests.support.api import unique

DELETE_AGENT = "mutation($id: ID!) { deleteAgent(id: $id) }"


async def create_agent(api, instance, selection="id name", **fields):
    fields = {"instanceId": instance, "displayName": unique("Agent")} | fields
    return await api.mutate("createAgent", selection, **fields)


@asynccontextmanager
async def visiting_agent(bot, **fields):
    """An agent on a shared instance, which is gone again afterwards."""
    agent = (await create_agent(bot.api, bot.id, **fields))["id"]
    try:
        yield agent
    finally:
        await bot.api(DELETE_AGENT, id=agent)


async def run(api, session, script, **fields):
    turn = await api.send(session, script.prompt, wait=True, **fields)
    assert turn["status"] == "COMPLETED", turn
    return script


async def team(admin, **instance_fields):
    """A workspace's owner, a member with a grant, and the instance that they share."""
    workspace, owner = await admin.new_workspace()
    instance = await admin.create_instance(workspaceId=workspace, **instance_fields)
    member = await admin.new_user(workspaceId=workspace, role="MEMBER")
    await owner.grant(instance, member)
    return owner, member, instance
