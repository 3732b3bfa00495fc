"""Strawberry with broadcaster, serving Roost's shapes from memory: PORT"""

import sys
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from enum import Enum
from typing import cast

import strawberry
import uvicorn
from broadcaster import Broadcast
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Route, WebSocketRoute
from strawberry.asgi import GraphQL

broadcast = Broadcast("memory://")


@strawberry.interface
class SessionEvent:
    cursor: str
    at: datetime
    turn_id: strawberry.ID


@strawberry.type
class TextDelta(SessionEvent):
    text: str


@strawberry.enum
class State(Enum):
    RUNNING = "running"
    CONNECTED = "connected"


@strawberry.type
class SshStatus:
    state: State = State.CONNECTED


@strawberry.type
class Instance:
    id: strawberry.ID
    name: str
    display_name: str
    ssh: SshStatus
    status: State = State.RUNNING
    status_reason: str | None = None


@strawberry.type
class InstanceConnection:
    nodes: list[Instance]


FLEET = [
    Instance(
        id=strawberry.ID(f"inst_{n:024}"),
        name=f"agent-{n}",
        display_name=f"Agent {n}",
        ssh=SshStatus(),
    )
    for n in range(100)
]


@strawberry.type
class Query:
    @strawberry.field
    def instances(self, first: int) -> InstanceConnection:
        return InstanceConnection(nodes=FLEET[:first])


@strawberry.type
class Subscription:
    @strawberry.subscription
    async def turn_events(self, turn_id: strawberry.ID) -> AsyncGenerator[SessionEvent, None]:
        async with broadcast.subscribe("turn") as events:
            while True:
                yield cast(TextDelta, (await events.get()).message)


async def publish(request: Request) -> JSONResponse:
    delta = TextDelta(at=datetime.now(UTC), **await request.json())
    await broadcast.publish("turn", delta)
    return JSONResponse({})


@asynccontextmanager
async def lifespan(_: Starlette) -> AsyncIterator[None]:
    async with broadcast:
        yield


if __name__ == "__main__":
    graphql = GraphQL(strawberry.Schema(Query, subscription=Subscription, types=[TextDelta]))
    routes = [
        Route("/graphql", graphql),
        WebSocketRoute("/graphql", graphql),
        Route("/", publish, methods=["POST"]),
    ]
    app = Starlette(routes=routes, lifespan=lifespan)
    uvicorn.run(app, port=int(sys.argv[1]), log_level="warning", ws_per_message_deflate=False)
