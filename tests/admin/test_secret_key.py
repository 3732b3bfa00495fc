import pytest

from tests.support.commands import roost


async def config_of(server, instance):
    return await server.admin.instance(instance, "config { text } ssh { key { verified } }")


async def test_the_key_file_is_rotated_by_one_command_that_can_be_run_again(new_server):
    server = await new_server().start()
    instance = await server.admin.create_instance()
    await server.admin.mutate("setCredential", "key", key="SOME_API_KEY", value="a secret")
    before = await config_of(server, instance)
    key_file = server.data_dir / "secret.key"
    old_key = key_file.read_text()
    await server.stop()

    # A value that no key opens stops the rotation half-way.
    ((text,),) = server.sql("SELECT text FROM config_revisions")
    server.sql("UPDATE config_revisions SET text = 'damaged'")
    assert "No key that was given" in await roost(server, "rotate-key", code=1)
    server.sql("UPDATE config_revisions SET text = $1", text)
    assert await config_of(await server.start(), instance) == before
    await server.stop()

    await roost(server, "rotate-key")
    (former,) = server.data_dir.glob("secret.key.*")
    assert former.read_text() == old_key != key_file.read_text()
    assert await config_of(await server.start(), instance) == before


@pytest.mark.databases("postgres")
async def test_the_key_is_rotated_beside_a_running_server(new_server):
    server = await new_server(ROOST_SECRET_KEY="old").start()
    instance = await server.admin.running_instance()
    before = await config_of(server, instance)
    both = {"ROOST_SECRET_KEY": "new", "ROOST_OLD_SECRET_KEY": "old"}
    assert "former key is running" in await roost(server, "rotate-key", code=1, **both)

    server.environment |= both
    await server.restart()
    await server.admin.wait_for_status(instance, "RUNNING")
    agent = server.runner_state(instance)["agent_pid"]
    url = server.environment["ROOST_DATABASE_URL"]
    early = new_server(ROOST_SECRET_KEY="new", ROOST_DATABASE_URL=url)
    assert "rotation is unfinished" in await early.refusal()

    assert "Encrypted 5 secrets" in await roost(server, "rotate-key")
    assert await config_of(server, instance) == before
    assert server.runner_state(instance)["agent_pid"] == agent
    del server.environment["ROOST_OLD_SECRET_KEY"]
    await server.restart()
    assert await config_of(server, instance) == before
