"""Root fields for todos and artifacts."""

from typing import Annotated

import strawberry
from strawberry import ID

import models
from resolvers.common.arguments import SessionId, as_changes, as_new
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.plans.artifacts import Artifact, CreateArtifactInput, UpdateArtifactInput
from schema.plans.todos import CreateTodoInput, Todo, UpdateTodoInput
from services.access.rows import finder
from services.plans.artifacts import ArtifactChanges, NewArtifact
from services.plans.todos import NewTodo, TodoChanges

TodoId = Annotated[ID, arg("The todo's id.")]
ArtifactId = Annotated[ID, arg("The artifact's id.")]


@strawberry.type
class TodoQuery:
    @resolver(Todo | None)
    async def todo(self, info: Info, id: TodoId) -> models.Todo | None:
        """A todo, by its id."""
        return await info.context.load(finder(models.Todo), id)

    @resolver(Artifact | None)
    async def artifact(self, info: Info, id: ArtifactId) -> models.Artifact | None:
        """An artifact, by its id."""
        return await info.context.load(finder(models.Artifact), id)


@strawberry.type
class TodoMutation:
    @resolver(Todo)
    async def create_todo(
        self, info: Info, input: Annotated[CreateTodoInput, arg("The todo.")]
    ) -> models.Todo:
        """Add a todo to a session."""
        new = as_new(NewTodo, input)
        return await info.context.services.todos.create(info.context.actor, new)

    @resolver(Todo)
    async def update_todo(
        self, info: Info, input: Annotated[UpdateTodoInput, arg("The changes.")]
    ) -> models.Todo:
        """Change, complete, cancel or reopen a todo."""
        changes = as_changes(TodoChanges, input, skip="id")
        (todo,) = await info.context.services.todos.update(
            info.context.actor, [(input.id, changes)]
        )
        return todo

    @resolver(list[Todo])
    async def update_todos(
        self,
        info: Info,
        updates: Annotated[list[UpdateTodoInput], arg("Up to 100, in one session.")],
    ) -> list[models.Todo]:
        """Change several todos: all of them, or none."""
        changes = [(each.id, as_changes(TodoChanges, each, skip="id")) for each in updates]
        return await info.context.services.todos.update(info.context.actor, changes)

    @resolver(list[Todo])
    async def reorder_todos(
        self,
        info: Info,
        session_id: SessionId,
        ids: Annotated[list[ID], arg("These come first, in this order.")],
    ) -> list[models.Todo]:
        """Put a session's todos in order, and return them all."""
        return await info.context.services.todos.reorder(info.context.actor, session_id, ids)

    @resolver()
    async def delete_todo(self, info: Info, id: TodoId) -> ID:
        """Delete a todo and its subtasks."""
        return ID(await info.context.services.todos.delete(info.context.actor, id))

    @resolver(Artifact)
    async def create_artifact(
        self, info: Info, input: Annotated[CreateArtifactInput, arg("The artifact.")]
    ) -> models.Artifact:
        """Add an artifact to a session, where it shows as a message."""
        new = as_new(NewArtifact, input)
        return await info.context.services.artifacts.create(info.context.actor, new)

    @resolver(Artifact)
    async def update_artifact(
        self, info: Info, input: Annotated[UpdateArtifactInput, arg("The changes.")]
    ) -> models.Artifact:
        """Change an artifact. New content makes a new version."""
        changes = as_changes(ArtifactChanges, input, skip="id")
        return await info.context.services.artifacts.update(info.context.actor, input.id, changes)

    @resolver(Artifact)
    async def restore_artifact_version(
        self, info: Info, id: ArtifactId, version: Annotated[int, arg("The version's number.")]
    ) -> models.Artifact:
        """Make a new version with an earlier one's content."""
        return await info.context.services.artifacts.restore(info.context.actor, id, version)

    @resolver()
    async def delete_artifact(self, info: Info, id: ArtifactId) -> ID:
        """Delete an artifact and all its versions."""
        return ID(await info.context.services.artifacts.delete(info.context.actor, id))
