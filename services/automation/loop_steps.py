"""The state machine of a loop. Use it in a transaction that holds the instance's lock."""

import json
import re
from dataclasses import dataclass
from datetime import UTC, datetime

from models import (
    IterationStatus,
    Loop,
    LoopIteration,
    LoopOutcome,
    LoopStage,
    LoopStatus,
    StageStatus,
    Task,
    TaskOrigin,
)
from services.agents.references import reference_error
from services.automation.assignments import (
    MAX_TIMEOUT_SECONDS,
    NO_ACCESS,
    creator_has_access,
    owners_of,
)
from services.automation.loop_artifacts import describe_artifacts
from services.automation.loop_definitions import LoopTermination, parameter_name, recipe_of
from services.automation.task_store import TaskStore
from services.automation.templates import fill
from services.chat.sessions import Sessions
from services.common.errors import RoostError
from services.common.text import shorten
from services.events.kinds import LoopChanged
from services.events.workspace_events import WorkspaceEvents

PASSED = (StageStatus.COMPLETED, StageStatus.SKIPPED)
PREVIOUS_OUTPUT_LENGTH = 200_000
ASK_FOR_VERDICT = (
    "End your answer with one of these two lines, and nothing after it:\n"
    "VERDICT: APPROVED\nVERDICT: REWORK"
)


def is_approval(answer: str) -> bool:
    """Return whether the last line is an approval. A verdict quoted earlier does not count."""
    lines = [line for line in answer.splitlines() if re.search(r"[^\W_]", line)]
    words = re.findall(r"[^\W_]+", lines[-1].lower()) if lines else []
    return words in (["verdict", "approved"], ["verdict", "approve"])


async def current_of(loop: Loop) -> tuple[LoopIteration, list[LoopStage]]:
    """Return a loop's current iteration and its stages."""
    iteration = await LoopIteration.get(loop_id=loop.id, number=loop.current_iteration)
    return iteration, await LoopStage.filter(iteration=iteration).order_by("position")


@dataclass(frozen=True)
class LoopSteps:
    """Starts a loop's iterations and stages, records their results, and ends the loop."""

    tasks: TaskStore
    sessions: Sessions
    workspace_events: WorkspaceEvents

    async def begin_iteration(self, loop: Loop) -> None:
        loop.current_iteration += 1
        await self.save(loop)
        iteration = await LoopIteration.create(loop_id=loop.id, number=loop.current_iteration)
        for position, stage in enumerate(recipe_of(loop).stages):
            await LoopStage.create(iteration=iteration, position=position, role=stage.role)

    async def advance(self, loop_id: str) -> None:
        """Advance the loop until a stage is running or the loop has ended."""
        while loop := await Loop.get_or_none(id=loop_id, status=LoopStatus.RUNNING):
            iteration, stages = await current_of(loop)
            stage = next((stage for stage in stages if stage.status not in PASSED), None)
            if stage is None:
                await self._finish_iteration(loop, iteration, stages[-1])
            elif (datetime.now(UTC) - loop.resumed_at).total_seconds() > loop.timeout_seconds:
                await self.end(loop, LoopStatus.COMPLETED, outcome=LoopOutcome.TIME_LIMIT)
            elif stage.status is StageStatus.RUNNING:
                return
            elif stage.status is not StageStatus.PENDING:
                cause = stage.error or "It was cancelled."
                error = f"Stage {stage.position + 1} ({stage.role}) did not complete. {cause}"
                await self.end(loop, LoopStatus.FAILED, error=error)
            elif not await creator_has_access(loop):
                await self.end(loop, LoopStatus.FAILED, error=NO_ACCESS)
            else:
                await self._start(loop, stage)

    async def on_task_ended(self, task: Task) -> None:
        running = LoopStage.filter(task_id=task.id, status=StageStatus.RUNNING)
        if stage := await running.first():
            stage.status, stage.ended_at = StageStatus(task.status), task.ended_at
            stage.output, stage.error = task.result, task.error
            await stage.save()
            await self.save(await Loop.get(id=task.origin_id))

    async def end(
        self,
        loop: Loop,
        status: LoopStatus,
        *,
        outcome: LoopOutcome | None = None,
        error: str | None = None,
    ) -> None:
        loop.status, loop.outcome, loop.error = status, outcome, error
        loop.ended_at = datetime.now(UTC)
        iteration, stages = await current_of(loop)
        if iteration.status is IterationStatus.RUNNING:
            iteration.status = IterationStatus.FAILED if error else IterationStatus.CANCELLED
            iteration.ended_at = loop.ended_at
            await iteration.save()
        for task in await Task.filter(origin_id=loop.id, is_settled=False):
            await self.tasks.stop(task)
        await self.save(loop)
        if loop.parent_session_id:
            how = (outcome or status).replace("_", " ")
            words = error or next((s.output for s in reversed(stages) if s.output), "")
            notice = f"The loop {loop.id} has ended: {how}.\n\n{shorten(words, 8000)}"
            await self.sessions.notify(loop.parent_session_id, notice.strip())

    async def save(self, loop: Loop) -> None:
        await loop.save()
        self.workspace_events.publish_about(
            loop, LoopChanged, loop_id=loop.id, loop_status=loop.status
        )

    async def _finish_iteration(
        self, loop: Loop, iteration: LoopIteration, last: LoopStage
    ) -> None:
        """Close a finished iteration, and then end the loop or begin the next iteration."""
        needs_approval = recipe_of(loop).termination is LoopTermination.APPROVAL
        has_verdict = needs_approval and last.status is StageStatus.COMPLETED
        is_approved = has_verdict and is_approval(last.output or "")
        needs_rework = needs_approval and not is_approved
        iteration.status = (
            IterationStatus.NEEDS_REWORK if needs_rework else IterationStatus.COMPLETED
        )
        iteration.ended_at = datetime.now(UTC)
        await iteration.save()
        if is_approved:
            await self.end(loop, LoopStatus.COMPLETED, outcome=LoopOutcome.APPROVED)
        elif loop.current_iteration >= loop.max_iterations:
            await self.end(loop, LoopStatus.COMPLETED, outcome=LoopOutcome.ITERATION_LIMIT)
        else:
            await self.begin_iteration(loop)

    async def _start(self, loop: Loop, stage: LoopStage) -> None:
        place = f"{loop.current_iteration}.{stage.position + 1}"
        defined = recipe_of(loop).stages[stage.position]
        task = Task(
            **owners_of(loop),
            title=f"{loop.definition_name} {place}: {stage.role}",
            prompt=await _prompt_for(loop, stage),
            role=defined.role,
            max_iterations=defined.max_iterations,
            timeout_seconds=MAX_TIMEOUT_SECONDS,  # the loop's own limit applies
            origin=TaskOrigin.LOOP,
            origin_id=loop.id,
            project_id=loop.project_id,
            sprint_id=loop.sprint_id,
        )
        try:
            if unusable := await reference_error(loop.workspace_id, loop.agent_id, task.role):
                raise unusable
            stage.task_id = (await self.tasks.submit(task)).id
            stage.status, stage.started_at = StageStatus.RUNNING, datetime.now(UTC)
        except RoostError as error:
            stage.status, stage.error = StageStatus.FAILED, str(error)
        await stage.save()
        await self.save(loop)


async def _prompt_for(loop: Loop, stage: LoopStage) -> str:
    recipe, arguments = recipe_of(loop), json.loads(loop.arguments) | {"goal": loop.goal}
    part = fill(
        recipe.stages[stage.position].prompt,
        lambda name, length: shorten(arguments[parameter_name(name)], length),
    )
    sections = [
        f"# Goal\n{loop.goal}",
        f"# Your part, in iteration {loop.current_iteration} of {loop.max_iterations}\n{part}",
    ]
    done = LoopStage.filter(iteration__loop_id=loop.id, status=StageStatus.COMPLETED)
    if before := await done.order_by("-iteration__number", "-position").first():
        output = shorten(before.output or "Nothing.", PREVIOUS_OUTPUT_LENGTH)
        sections.append(f"# From the stage before yours ({before.role})\n{output}")
    if artifacts := await describe_artifacts(loop.id):
        sections.append(artifacts)
    if recipe.termination is LoopTermination.APPROVAL and stage.position == len(recipe.stages) - 1:
        sections.append(f"# Your verdict\n{ASK_FOR_VERDICT}")
    return "\n\n".join(sections)
