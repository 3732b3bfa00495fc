"""The operations that users call on loops, and loops' metrics."""

import json
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

from models import (
    IterationStatus,
    Loop,
    LoopIteration,
    LoopStage,
    LoopStatus,
    StageStatus,
)
from services.access.actor import Actor
from services.agents.briefing import require_role
from services.agents.lookup import agent_on
from services.automation.assignments import find_for_change, hold, ownership, usable_instance
from services.automation.loop_definitions import (
    Recipe,
    definition_named,
    disabled_reasons,
    loop_iterations,
    loop_timeout,
    parameter_name,
    recipe_of,
)
from services.automation.loop_steps import PASSED, LoopSteps, current_of
from services.automation.tasks import NewWork, with_parent
from services.common.changes import UNCHANGED, Change, given_or
from services.common.errors import BadInputError, ConflictError
from services.common.field_rules import (
    note,
    prose,
    refuse_beyond,
    tags,
    updated,
    wrong_status,
)
from services.events.kinds import LoopDeleted
from services.events.workspace_events import WorkspaceEvents
from services.plans.links import link_to_plan
from services.storage.database import transactional
from services.storage.paging import Page, PageRequest, paginate

MAX_GOAL_BYTES = 256 << 10
MAX_OPEN_LOOPS = 100


@dataclass(frozen=True, kw_only=True)
class LoopChanges:
    """The fields of a loop that a caller may set."""

    goal: Change[str] = UNCHANGED
    labels: Change[list[str]] = UNCHANGED
    max_iterations: Change[int] = UNCHANGED
    timeout_seconds: Change[int] = UNCHANGED


@dataclass(frozen=True, kw_only=True)
class LoopArgument:
    """The value for one of a definition's parameters."""

    name: str
    value: str


@dataclass(frozen=True, kw_only=True)
class NewLoop(NewWork, LoopChanges):
    """A loop to start, from the definition with this name or id."""

    instance_id: str
    definition: str
    goal: str = field()
    parameters: Sequence[LoopArgument] = ()


@dataclass(frozen=True)
class Loops:
    """Starts, edits, pauses, resumes, stops and deletes loops, and skips or retries their work."""

    steps: LoopSteps
    workspace_events: WorkspaceEvents

    async def start(self, actor: Actor, new: NewLoop) -> Loop:
        instance = await usable_instance(actor, new.instance_id)
        return await self._start(actor, instance.id, new)

    @transactional
    async def _start(self, actor: Actor, instance_id: str, new: NewLoop) -> Loop:
        new = await with_parent(actor, instance_id, new)
        loop = Loop(**await ownership(actor, instance_id, given_or(new.agent_id, None)))
        others = Loop.filter(instance_id=instance_id, ended_at=None)
        refuse_beyond(MAX_OPEN_LOOPS, await others.count(), "An instance", "loops under way")
        definition = await definition_named(loop.workspace_id, new.definition)
        if reason := (await disabled_reasons([definition]))[0]:
            advice = "Give the definition new `stages` first."
            raise BadInputError(f"{reason} {advice}", reason="ROLE_NOT_FOUND", field="role")
        recipe, agent = recipe_of(definition), await agent_on(instance_id, loop.agent_id)
        for role in {stage.role for stage in recipe.stages}:
            await require_role(loop.workspace_id, role, [agent])
        loop.definition_name, loop.recipe = definition.name, definition.recipe
        loop.arguments = json.dumps(_arguments(recipe, new.parameters))
        loop.parent_session_id, loop.resumed_at = new.parent_session_id, datetime.now(UTC)
        _assign(loop, new)
        await link_to_plan(actor, loop, loop.workspace_id, new)
        await self.steps.begin_iteration(loop)
        return await self._advanced(loop)

    async def update(self, actor: Actor, loop_id: str, changes: LoopChanges) -> Loop:
        async def edit(loop: Loop) -> None:
            _assign(loop, changes)
            if loop.max_iterations < loop.current_iteration:
                raise ConflictError(
                    f"This loop is in iteration {loop.current_iteration}. Allow that many or more.",
                    field="maxIterations",
                )
            await self.steps.save(loop)

        return await self._act(actor, loop_id, edit)

    async def pause(self, actor: Actor, loop_id: str) -> Loop:
        async def pause(loop: Loop) -> None:
            if loop.status is not LoopStatus.RUNNING:
                raise wrong_status("loop", loop.status, "Only a running loop can be paused.")
            loop.status = LoopStatus.PAUSED
            await self.steps.save(loop)

        return await self._act(actor, loop_id, pause)

    async def resume(self, actor: Actor, loop_id: str) -> Loop:
        async def resume(loop: Loop) -> None:
            if loop.status is not LoopStatus.PAUSED:
                raise wrong_status("loop", loop.status, "Only a paused loop can be resumed.")
            await self._reopen(loop)

        return await self._act(actor, loop_id, resume)

    async def stop(self, actor: Actor, loop_id: str) -> Loop:
        async def stop(loop: Loop) -> None:
            if not loop.is_open:
                raise wrong_status("loop", loop.status, "There is nothing left to stop.")
            await self.steps.end(loop, LoopStatus.CANCELLED)

        return await self._act(actor, loop_id, stop)

    async def skip_stage(self, actor: Actor, loop_id: str) -> Loop:
        async def skip(loop: Loop) -> None:
            _, stages = await _require_idle(loop)
            stage = next((stage for stage in stages if stage.status not in PASSED), None)
            if stage is None:
                raise wrong_status(
                    "loop", "past its iteration's last stage", "None is left to skip."
                )
            stage.status = StageStatus.SKIPPED
            await stage.save()
            await self._reopen(loop)

        return await self._act(actor, loop_id, skip)

    async def retry_iteration(self, actor: Actor, loop_id: str, number: int | None) -> Loop:
        async def retry(loop: Loop) -> None:
            iteration, stages = await _require_idle(loop)
            if number not in (None, iteration.number):
                raise wrong_status("loop", f"in iteration {iteration.number}", "Retry that one.")
            if iteration.status in (IterationStatus.RUNNING, IterationStatus.COMPLETED):
                raise wrong_status("iteration", iteration.status, "There is nothing to retry.")
            for stage in stages:
                await stage.delete()
                await LoopStage.create(
                    iteration=iteration, position=stage.position, role=stage.role
                )
            await self._reopen(loop)

        return await self._act(actor, loop_id, retry)

    async def delete(self, actor: Actor, loop_id: str) -> str:
        async def delete(loop: Loop) -> None:
            if loop.is_open:
                raise wrong_status("loop", loop.status, "Stop it first.")
            await loop.delete()
            self.workspace_events.publish_about(loop, LoopDeleted, loop_id=loop.id)

        return (await self._act(actor, loop_id, delete)).id

    async def iterations(self, loop: Loop, page: PageRequest) -> Page[LoopIteration]:
        return await paginate(LoopIteration.filter(loop_id=loop.id), page, key="number")

    async def _act(
        self, actor: Actor, loop_id: str, act: Callable[[Loop], Awaitable[None]]
    ) -> Loop:
        """Authorize, apply `act` under the instance's lock, and then advance the loop."""

        @transactional
        async def act_on(seen: Loop) -> Loop:
            await act(loop := await hold(seen))
            return await self._advanced(loop)

        return await act_on(await find_for_change(actor, Loop, loop_id))

    async def _advanced(self, loop: Loop) -> Loop:
        await self.steps.advance(loop.id)
        return await Loop.get_or_none(id=loop.id) or loop

    async def _reopen(self, loop: Loop) -> None:
        loop.status, loop.resumed_at = LoopStatus.RUNNING, datetime.now(UTC)
        loop.outcome = loop.error = loop.ended_at = None
        current = LoopIteration.filter(loop_id=loop.id, number=loop.current_iteration)
        await current.update(status=IterationStatus.RUNNING, ended_at=None)
        await self.steps.save(loop)


def _assign(loop: Loop, changes: LoopChanges) -> None:
    """Validate and set a loop's fields. A limit that is unset or cleared is the definition's."""
    loop.goal = updated(loop.goal, changes.goal, prose(MAX_GOAL_BYTES), "goal")
    loop.labels = updated(loop.labels, changes.labels, tags, "labels")
    recipe = recipe_of(loop)
    if (iterations := given_or(changes.max_iterations, loop.max_iterations)) is None:
        iterations = recipe.max_iterations
    if (seconds := given_or(changes.timeout_seconds, loop.timeout_seconds)) is None:
        seconds = recipe.timeout_seconds
    loop.max_iterations = loop_iterations(iterations, "maxIterations")
    loop.timeout_seconds = loop_timeout(seconds, "timeoutSeconds")


def _arguments(recipe: Recipe, given: Sequence[LoopArgument]) -> dict[str, str]:
    typed = {parameter_name(each.name): note(each.value, "parameters") or "" for each in given}
    defaults = {parameter.name: parameter.default for parameter in recipe.parameters}
    if unknown := typed.keys() - defaults.keys():
        known = ", ".join(defaults) or "none"
        raise BadInputError(
            f"The definition has no parameter {min(unknown)}. It has: {known}.", field="parameters"
        )
    arguments = defaults | typed
    if missing := [name for name, value in arguments.items() if value is None]:
        raise BadInputError(f"Give a value for: {', '.join(missing)}.", field="parameters")
    return {name: value or "" for name, value in arguments.items()}


async def _require_idle(loop: Loop) -> tuple[LoopIteration, list[LoopStage]]:
    """Return the current iteration and its stages, or refuse if the loop or a stage is running."""
    iteration, stages = await current_of(loop)
    if loop.status is LoopStatus.RUNNING:
        raise wrong_status("loop", loop.status, "Pause or stop it first.")
    if any(stage.status is StageStatus.RUNNING for stage in stages):
        raise wrong_status("loop's stage", "still running", "Wait for it, or cancel its task.")
    return iteration, stages


async def stages_of(iterations: Sequence[LoopIteration]) -> list[list[LoopStage]]:
    ids = [iteration.id for iteration in iterations]
    stages: dict[str, list[LoopStage]] = {id_: [] for id_ in ids}
    for stage in await LoopStage.filter(iteration_id__in=ids).order_by("position"):
        stages[stage.iteration_id].append(stage)
    return [stages[id_] for id_ in ids]


@dataclass(frozen=True)
class Metrics:
    """A loop's durations, its iterations and stages by status, and its started stages by role."""

    duration_seconds: float
    average_iteration_seconds: float | None
    iterations: Counter[IterationStatus]
    stages: Counter[StageStatus]
    roles: Counter[str]


async def metrics_of(loops: Sequence[Loop]) -> list[Metrics]:
    ids = [loop.id for loop in loops]
    iterations = await LoopIteration.filter(loop_id__in=ids)
    rows = LoopStage.filter(iteration__loop_id__in=ids)
    stages = await rows.values_list("iteration__loop_id", "status", "role", "task_id")

    def measure(loop: Loop) -> Metrics:
        own = [iteration for iteration in iterations if iteration.loop_id == loop.id]
        times = [(each.ended_at - each.created_at).total_seconds() for each in own if each.ended_at]
        steps = [stage for stage in stages if stage[0] == loop.id]
        return Metrics(
            ((loop.ended_at or datetime.now(UTC)) - loop.created_at).total_seconds(),
            sum(times) / len(times) if times else None,
            Counter(iteration.status for iteration in own),
            Counter(status for _, status, _, _ in steps),
            Counter(role for _, _, role, task_id in steps if task_id),
        )

    return [measure(loop) for loop in loops]
