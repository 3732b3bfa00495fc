"""Ask an agent, and print its answer as it comes: python ask.py INSTANCE PROMPT

It needs `pip install 'gql[websockets]'`, and ROOST_URL and ROOST_TOKEN in the environment.
"""

import asyncio
import os
import sys

from gql import Client, GraphQLRequest
from gql.transport.websockets import WebsocketsTransport

OPEN = "mutation($id: ID!) { createSession(input: { instanceId: $id }) { id } }"
SEND = """mutation($id: ID!, $text: String!) {
  sendMessage(input: { sessionId: $id, text: $text }) { id }
}"""
EVENTS = """subscription($id: ID!) {
  turnEvents(turnId: $id) { __typename ... on TextDelta { text } ... on TurnEnded { error } }
}"""


def request(query: str, **variables: str) -> GraphQLRequest:
    return GraphQLRequest(query, variable_values=variables)


async def ask(instance: str, prompt: str) -> str | None:
    """Returns the turn's error, if it has one."""
    transport = WebsocketsTransport(
        os.environ["ROOST_URL"].replace("http", "ws", 1) + "/graphql",
        subprotocols=[WebsocketsTransport.GRAPHQLWS_SUBPROTOCOL],  # the older one only subscribes
        init_payload={"authorization": f"Bearer {os.environ['ROOST_TOKEN']}"},
    )
    async with Client(transport=transport) as roost:
        session = (await roost.execute(request(OPEN, id=instance)))["createSession"]
        turn = (await roost.execute(request(SEND, id=session["id"], text=prompt)))["sendMessage"]
        async for item in roost.subscribe(request(EVENTS, id=turn["id"])):
            event = item["turnEvents"]
            print(event.get("text", ""), end="", flush=True)
            if event["__typename"] == "TextWithdrawn":
                print(" [taken back]", end="")
    print()
    return event["error"]


if __name__ == "__main__":
    sys.exit(asyncio.run(ask(*sys.argv[1:])))
