"""Issues, which every member may edit, and which agents work on as tasks."""

from dataclasses import dataclass, field

from tortoise.expressions import F

from models import Issue, IssueStatus, Priority, Task, TaskOrigin, TaskStatus, Workspace
from services.access.actor import Actor
from services.access.rows import find, lock
from services.automation.assignments import AssignmentChanges, usable_instance
from services.automation.tasks import NewTask, Tasks
from services.common.changes import UNCHANGED, Change
from services.common.errors import BadInputError
from services.common.field_rules import label, note, present, updated, wrong_status
from services.events.kinds import IssueChanged, IssueDeleted, IssueStarted
from services.events.workspace_events import WorkspaceEvents
from services.fleet.records import lock_instance
from services.plans.links import PlanChanges, link_to_plan
from services.storage.database import transactional


@dataclass(frozen=True, kw_only=True)
class IssueChanges(PlanChanges):
    """The fields of an issue that a caller may set."""

    title: Change[str] = UNCHANGED
    description: Change[str] = UNCHANGED
    status: Change[IssueStatus] = UNCHANGED
    priority: Change[Priority] = UNCHANGED


@dataclass(frozen=True, kw_only=True)
class NewIssue(IssueChanges):
    """An issue to create."""

    title: str = field()
    workspace_id: str | None = None


@dataclass(frozen=True, kw_only=True)
class IssueAssignment(AssignmentChanges):
    """Where and by whom an issue is to be worked on."""

    instance_id: str


@dataclass(frozen=True)
class Issues:
    """Creates, updates and deletes issues, and starts their tasks."""

    workspace_events: WorkspaceEvents
    tasks: Tasks

    @transactional
    async def create(self, actor: Actor, new: NewIssue) -> Issue:
        workspace = await actor.workspace(new.workspace_id)
        await Workspace.filter(id=workspace.id).update(issue_count=F("issue_count") + 1)
        number = (await Workspace.get(id=workspace.id)).issue_count
        return await self._change(actor, Issue(workspace_id=workspace.id, number=number), new)

    @transactional
    async def update(self, actor: Actor, issue_id: str, changes: IssueChanges) -> Issue:
        return await self._change(actor, await lock(actor, Issue, issue_id), changes)

    async def _change(self, actor: Actor, issue: Issue, changes: IssueChanges) -> Issue:
        issue.title = updated(issue.title, changes.title, label, "title")
        issue.description = updated(issue.description, changes.description, note, "description")
        issue.status = updated(issue.status, changes.status, present, "status")
        issue.priority = updated(issue.priority, changes.priority, present, "priority")
        await link_to_plan(actor, issue, issue.workspace_id, changes)
        return await self._save(issue)

    @transactional
    async def delete(self, actor: Actor, issue_id: str) -> str:
        issue = await _lock_idle(actor, issue_id)
        await issue.delete()
        self.workspace_events.publish_about(issue, IssueDeleted, issue_id=issue.id)
        return issue.id

    async def start(self, actor: Actor, issue_id: str, assignment: IssueAssignment) -> Issue:
        issue = await find(actor, Issue, issue_id)
        instance = await usable_instance(actor, assignment.instance_id)
        if instance.workspace_id != issue.workspace_id:
            raise BadInputError("That instance is in another workspace.", field="instanceId")
        return await self._start(actor, issue.id, instance.id, assignment)

    @transactional
    async def _start(
        self, actor: Actor, issue_id: str, instance_id: str, assignment: AssignmentChanges
    ) -> Issue:
        await lock_instance(instance_id)
        issue = await _lock_idle(actor, issue_id)
        if issue.status in (IssueStatus.DONE, IssueStatus.CANCELLED):
            raise wrong_status("issue", issue.status, "Give it an open status first.")
        parts = (f"Resolve issue #{issue.number}: {issue.title}", issue.description)
        work = NewTask(
            title=issue.title,
            prompt="\n\n".join(filter(None, parts)),
            project_id=issue.project_id,
            sprint_id=issue.sprint_id,
            agent_id=assignment.agent_id,
            role=assignment.role,
            max_iterations=assignment.max_iterations,
            limits=assignment.limits,
            timeout_seconds=assignment.timeout_seconds,
        )
        task = await self.tasks.create_on(actor, instance_id, work, TaskOrigin.ISSUE, issue.id)
        issue.status, issue.task_id = IssueStatus.IN_PROGRESS, task.id
        self.workspace_events.publish_about(issue, IssueStarted, issue_id=issue.id)
        return await self._save(issue)

    async def on_task_ended(self, task: Task) -> None:
        """Move the task's issue to REVIEW or TODO, unless its status has changed meanwhile."""
        waiting = Issue.filter(id=task.origin_id, task_id=task.id, status=IssueStatus.IN_PROGRESS)
        for issue in await waiting.select_for_update(no_key=True):
            is_done = task.status is TaskStatus.COMPLETED
            issue.status = IssueStatus.REVIEW if is_done else IssueStatus.TODO
            await self._save(issue)

    async def _save(self, issue: Issue) -> Issue:
        await issue.save()
        self.workspace_events.publish_about(
            issue, IssueChanged, issue_id=issue.id, issue_status=issue.status
        )
        return issue


async def _lock_idle(actor: Actor, issue_id: str) -> Issue:
    """Lock an issue, and refuse if its task is still under way."""
    issue = await lock(actor, Issue, issue_id)
    if await Task.exists(id=issue.task_id or "", is_settled=False):
        raise wrong_status("issue", "with an agent", "Wait for its task, or cancel that.")
    return issue
