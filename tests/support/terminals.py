OUTPUT = """subscription($id: ID!, $after: String) {
    terminalOutput(terminalId: $id, after: $after) { cursor data } }"""


async def open_terminal(api, instance, **fields):
    return (await api.mutate("openTerminal", "id", instanceId=instance, **fields))["id"]


async def type_in(api, terminal, keys, **fields):
    await api.mutate("writeTerminal", "id", id=terminal, data=keys, **fields)


def shown(stream):
    return "".join(item["data"] for item in stream.seen)


async def until_shown(stream, text):
    if text not in shown(stream):
        await stream.until(lambda _: text in shown(stream))
