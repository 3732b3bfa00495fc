"""Converting GraphQL inputs to the services' dataclasses."""

import pytest

from resolvers.common.arguments import as_changes, as_new
from schema.automation.loop_definitions import (
    LoopParameterInput,
    LoopStageInput,
    UpdateLoopDefinitionInput,
)
from schema.plans.todos import CreateTodoInput, UpdateTodoInput
from services.automation.loop_definitions import DefinitionChanges, NewParameter, NewStage
from services.common.changes import UNCHANGED
from services.plans.links import PlanChanges
from services.plans.todos import NewTodo, TodoChanges


def test_an_update_keeps_null_apart_from_an_omitted_field():
    given = UpdateTodoInput(id="todo_1", notes=None, sort_order=0)
    changes = as_changes(TodoChanges, given, skip="id")
    assert (changes.notes, changes.sort_order, changes.title) == (None, 0, UNCHANGED)


def test_for_something_new_null_is_the_same_as_an_omitted_field():
    given = CreateTodoInput(session_id="sess_1", title="", priority=None, sort_order=0)
    assert as_new(NewTodo, given) == NewTodo(session_id="sess_1", title="", sort_order=0)


def test_nested_inputs_become_their_own_dataclasses():
    given = UpdateLoopDefinitionInput(
        id="def_1",
        stages=[LoopStageInput(role="coder", prompt="Build it.")],
        parameters=[LoopParameterInput(name="topic")],
    )
    assert as_changes(DefinitionChanges, given, skip="id") == DefinitionChanges(
        stages=[NewStage(role="coder", prompt="Build it.", max_iterations=48)],
        parameters=[NewParameter(name="topic")],
    )


@pytest.mark.parametrize("convert", [as_changes, as_new])
def test_a_field_that_the_dataclass_lacks_is_an_error_even_when_omitted(convert):
    with pytest.raises(TypeError, match=r"PlanChanges lacks UpdateTodoInput\.artifact_id"):
        convert(PlanChanges, UpdateTodoInput(id="todo_1"), skip="id")


def test_a_required_field_does_not_inherit_its_default():
    with pytest.raises(TypeError, match="title"):
        as_new(NewTodo, CreateTodoInput(session_id="sess_1", title=None))
