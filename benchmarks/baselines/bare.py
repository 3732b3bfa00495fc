"""The least app on Strawberry and Tortoise: one table and one field. DATABASE_FILE PORT"""

import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import strawberry
import uvicorn
from starlette.applications import Starlette
from starlette.routing import Route
from strawberry.asgi import GraphQL
from tortoise import Model, Tortoise, fields


class User(Model):
    id = fields.IntField(primary_key=True)


@strawberry.type
class Viewer:
    id: int


@strawberry.type
class Query:
    @strawberry.field
    async def viewer(self) -> Viewer:
        return Viewer(id=(await User.get_or_create(id=1))[0].id)


@asynccontextmanager
async def lifespan(_: Starlette) -> AsyncIterator[None]:
    url, modules = f"sqlite://{sys.argv[1]}", {"bare": [__name__]}
    await Tortoise.init(db_url=url, modules=dict(modules), _enable_global_fallback=True)
    await Tortoise.generate_schemas()
    yield
    await Tortoise.close_connections()


if __name__ == "__main__":
    app = Starlette(
        routes=[Route("/graphql", GraphQL(strawberry.Schema(Query)))], lifespan=lifespan
    )
    uvicorn.run(app, port=int(sys.argv[2]), log_level="warning")
