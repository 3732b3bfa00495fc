"""`roost tasks`."""

from dataclasses import replace
from enum import StrEnum
from typing import Annotated

import typer

from roost.client import work
from roost.client.api import Api
from roost.client.app import ClientApp
from roost.client.documents import Typed
from roost.client.inputs import confirm, given_or_piped
from roost.client.lookup import find_instance, scope
from roost.client.options import AsJson, Instance, OnInstance, Workspace, Yes
from roost.client.output import one_line, show_result
from roost.client.tables import Columns, show_details, show_list
from roost.client.wording import reword
from roost.client.work import SCHEDULE, TASK, follow_task, report_start, work_settings

app = ClientApp("tasks", "List, start, follow and cancel work in the background.")

# A table leaves out the prompts and results, which can be large.
TASK_ROW = replace(TASK, selection="id title status origin createdAt instance { name }")
COLUMNS: Columns = {
    "ID": "id",
    "INSTANCE": "instance.name",
    "STATUS": "status",
    "ORIGIN": "origin",
    "CREATED": "createdAt",
    "TITLE": lambda task: one_line(task["title"], 60),
}
DETAILS: Columns = {
    "Id": "id",
    "Title": "title",
    "Status": "status",
    "Instance": "instance.name",
    "Agent": "agent.name",
    "Role": "role",
    "Origin": "origin",
    "Creator": "creator.username",
    "Session": "session.id",
    "Started": "startedAt",
    "Ended": "endedAt",
    "Prompt": "prompt",
    "Error": lambda task: reword(task["error"], has_fields=False),
    "Result": "result",
}


class Status(StrEnum):
    PENDING = "pending"
    RUNNING = "running"
    CANCELLING = "cancelling"
    COMPLETED = "completed"
    FAILED = "failed"
    CANCELLED = "cancelled"


Task = Annotated[str, typer.Argument(help="The task's id or title.")]


@app.command("list")
def list_tasks(
    instance: OnInstance = None,
    status: Annotated[
        list[Status] | None,
        typer.Option(
            "--status",
            case_sensitive=False,
            metavar="STATUS",
            help=f"Only those that are {', '.join(Status)}. Repeat it for more.",
        ),
    ] = None,
    schedule: Annotated[str | None, typer.Option(help="Only the runs of this schedule.")] = None,
    workspace: Workspace = None,
    as_json: AsJson = False,
) -> None:
    """Show tasks, with the latest first."""
    where = scope(api := Api(), workspace, instance)
    origin_id = schedule and SCHEDULE.find(api, schedule, **where)["id"]
    statuses = Typed("[TaskStatus!]", [each.name for each in status]) if status else None
    tasks = (TASK if as_json else TASK_ROW).all(api, originId=origin_id, statuses=statuses, **where)
    show_list(tasks, as_json, COLUMNS)


@app.command()
def create(
    instance: Instance,
    prompt: Annotated[
        str | None, typer.Argument(help="What to do, which may also be piped in.")
    ] = None,
    title: Annotated[str | None, typer.Option(help="By default, the prompt's start.")] = None,
    follow: work.Follow = False,
    agent: work.Agent = None,
    role: work.Role = None,
    timeout: work.Timeout = None,
    max_iterations: work.MaxIterations = None,
    max_cost: work.MaxCost = None,
    as_json: AsJson = False,
) -> None:
    """Have an agent do something in the background."""
    given = work_settings(agent, role, timeout, max_iterations, max_cost) | {"title": title}
    given["instanceId"] = find_instance(api := Api(), instance)["id"]
    given["prompt"] = given_or_piped(prompt, "prompt")
    report_start(api, api.mutate("createTask", TASK.selection, input=given), follow, as_json)


@app.command()
def show(task: Task, as_json: AsJson = False) -> None:
    """Show a task, with its result."""
    show_details(TASK.find(Api(), task), as_json, DETAILS)


@app.command()
def follow(task: Task, as_json: AsJson = False) -> None:
    """Stream a task from its start to its end. Ctrl-C leaves it running."""
    follow_task(api := Api(), TASK.find(api, task), as_json)


@app.command()
def send(
    task: Task,
    text: Annotated[
        str | None, typer.Argument(help="What to tell it, which may also be piped in.")
    ] = None,
    interrupt: Annotated[
        bool, typer.Option("--interrupt", help="Cut short what it is doing.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Tell a running task more."""
    found = TASK.find(api := Api(), task)
    given = {"taskId": found["id"], "text": given_or_piped(text, "text"), "interrupt": interrupt}
    turn = api.mutate("sendTaskInput", "id status", input=given)
    show_result(turn, as_json, f"Sent it to {found['id']}.")


@app.command()
def cancel(task: Task, as_json: AsJson = False) -> None:
    """Stop a task that has not ended."""
    found = TASK.find(api := Api(), task)
    stopped = api.mutate("cancelTask", TASK.selection, id=found["id"])
    show_result(stopped, as_json, f"{found['id']} is {stopped['status'].lower()}.")


@app.command()
def delete(task: Task, yes: Yes = False, as_json: AsJson = False) -> None:
    """Delete a task that has ended, with its session."""
    found = TASK.find(api := Api(), task)
    confirm(f"Delete the task {one_line(found['title'])}, with its result?", yes)
    api.mutate("deleteTask", id=found["id"])
    show_result(found, as_json, f"Deleted {found['id']}.")
