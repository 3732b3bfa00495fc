import asyncio

import pytest

from tests.support.api import LOGS, refused
from tests.support.model import Tool

pytestmark = pytest.mark.databases("sqlite")


async def print_bytes(admin, model, instance, data, times=1):
    script = model.script(Tool("print", {"hex": data.hex(), "times": times}), "Done.")
    assert (await admin.ask(instance, script.prompt))["status"] == "COMPLETED"


def texts(batches):
    return [line["text"] for batch in batches for line in batch["lines"]]


def has_line(text):
    return lambda batch: text in texts([batch])


async def test_any_bytes_and_any_length(admin, model):
    instance = await admin.running_instance(config=model.config())
    async with admin.subscribe(LOGS, id=instance) as stream:
        await stream.until(has_line("[gateway] ready"))
        await print_bytes(admin, model, instance, b"bad \xff\xfe \x00\r\n\n\x1b[31mred\x1b[0m\n")
        await print_bytes(admin, model, instance, b"x" * 1000, times=5000)
        await print_bytes(admin, model, instance, "雀 \u2028 last\n".encode())
        await stream.until(has_line("雀 \u2028 last"))
    lines = [line for line in texts(stream.seen) if not line.startswith("[")]
    assert lines[:3] == ["bad \ufffd\ufffd \x00", "", "red"]
    assert lines[3].startswith("x" * (256 << 10) + " [47")
    assert lines[3].endswith(" more bytes were cut]")
    ready = next(line for b in stream.seen for line in b["lines"] if "ready" in line["text"])
    assert ready["level"] == "INFO"
    assert ready["time"].endswith("+00:00")


async def test_tail_and_follow(admin, model):
    instance = await admin.running_instance(config=model.config())
    await print_bytes(admin, model, instance, b"one\ntwo\nthree\n")
    await admin.change("stop", instance)
    await admin.wait_for_status(instance, "STOPPED")
    everything = await admin.log_lines(instance)
    assert everything[0] == "[roost] Starting the agent."
    assert await admin.log_lines(instance, tail=3) == everything[-3:]
    assert await admin.log_lines(instance, tail=0) == []
    assert (await refused(admin.log_lines(instance, tail=-1))).field == "tail"


async def test_a_stream_follows_restarts_and_resumes_from_any_cursor(new_server, model):
    server = await new_server().start()
    admin = server.admin
    instance = await admin.create_instance(config=model.config())
    async with admin.subscribe(LOGS, id=instance) as stream:
        await stream.until(has_line("[gateway] ready"))
        server.kill_agent(instance)
        await stream.until(has_line("[gateway] ready"))
        await admin.change("restart", instance)
        await stream.until(has_line("[gateway] ready"))
    assert any("killed by signal 9" in line for line in texts(stream.seen))

    await server.restart()
    await admin.change("stop", instance)
    await admin.wait_for_status(instance, "STOPPED")
    everything = await admin.log_lines(instance)
    for count, batch in enumerate(stream.seen, 1):
        rest = await admin.collect(LOGS, id=instance, follow=False, after=batch["cursor"])
        assert texts(stream.seen[:count]) + texts(rest) == everything


async def test_viewers_each_get_every_line_though_one_stops_reading(server, admin, model):
    instance = await admin.running_instance(config=model.config())
    line, count = "y" * 999, 20_000

    async def read_all(stream):
        await stream.until(has_line("the end"))
        return texts(stream.seen).count(line)

    async with (
        admin.subscribe(LOGS, id=instance) as stalled,
        admin.subscribe(LOGS, id=instance) as first,
        admin.subscribe(LOGS, id=instance) as second,
    ):
        reading = asyncio.gather(read_all(first), read_all(second))
        await print_bytes(admin, model, instance, f"{line}\n".encode(), times=count)
        await print_bytes(admin, model, instance, b"the end\n")
        assert await reading == [count, count]
        assert await read_all(stalled) == count


async def test_deleting_the_instance_ends_its_log_stream(admin):
    instance = await admin.running_instance()
    async with admin.subscribe(LOGS, id=instance) as stream:
        await stream.next()
        await admin.delete_instance(instance)
        assert (await refused(stream.rest())).code == "NOT_FOUND"
