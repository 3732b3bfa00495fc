"""`roost schedules`."""

from typing import Annotated, Any

import typer

from roost.client import work
from roost.client.api import Api
from roost.client.app import ClientApp
from roost.client.inputs import confirm, given_or_piped
from roost.client.lookup import find_instance, scope
from roost.client.options import AsJson, Instance, OnInstance, Workspace, Yes
from roost.client.output import CommandError, ExitCode, show_result, warn
from roost.client.tables import Columns, local_time, show_details, show_list
from roost.client.wording import reword
from roost.client.work import SCHEDULE, TASK, report_start, work_settings

app = ClientApp("schedules", "List, create and run the schedules that make tasks.")

COLUMNS: Columns = {
    "NAME": "name",
    "INSTANCE": "instance.name",
    "CRON": "cron",
    "ZONE": "timezone",
    "ENABLED": "enabled",
    "NEXT RUN": "nextRunAt",
    "LAST RUN": "lastTask.status",
}
DETAILS: Columns = {
    "Id": "id",
    "Name": "name",
    "Description": "description",
    "Instance": "instance.name",
    "Agent": "agent.name",
    "Role": "role",
    "Cron": "cron",
    "When": "cronDescription",
    "Enabled": "enabled",
    "Reason": lambda schedule: reword(schedule["disabledReason"], has_fields=False),
    "Next runs": lambda schedule: "\n".join(map(local_time, schedule["upcomingTimes"])),
    "Runs": "runCount",
    "Last run": "lastRunAt",
    "Last task": "lastTask.id",
    "Its status": "lastTask.status",
    "Prompt": "prompt",
}
CRON_HELP = 'Five fields in quotes, like "0 9 * * 1-5", or a word like @daily.'

Schedule = Annotated[str, typer.Argument(help="The schedule's name or id.")]
Prompt = Annotated[str | None, typer.Option(help="What its tasks ask. - reads standard input.")]
Timezone = Annotated[str | None, typer.Option(help="Such as Europe/Berlin. At first it is UTC.")]
Description = Annotated[str | None, typer.Option(help="What it is for.")]


@app.command("list")
def list_schedules(
    instance: OnInstance = None, workspace: Workspace = None, as_json: AsJson = False
) -> None:
    """Show schedules, with their next runs."""
    api = Api()
    show_list(SCHEDULE.all(api, **scope(api, workspace, instance)), as_json, COLUMNS)


@app.command()
def create(
    instance: Instance,
    name: Annotated[str, typer.Argument(help="Its name, and the title of its tasks.")],
    cron: Annotated[str, typer.Option(help=CRON_HELP)],
    prompt: Prompt = None,
    timezone: Timezone = None,
    description: Description = None,
    agent: work.Agent = None,
    role: work.Role = None,
    timeout: work.Timeout = None,
    max_iterations: work.MaxIterations = None,
    max_cost: work.MaxCost = None,
    as_json: AsJson = False,
) -> None:
    """Have a task made at set times."""
    given = work_settings(agent, role, timeout, max_iterations, max_cost)
    given |= {"name": name, "cron": cron, "timezone": timezone, "description": description}
    given["instanceId"] = find_instance(api := Api(), instance)["id"]
    given["prompt"] = given_or_piped(prompt, "prompt")
    _report("Created", api.mutate("createSchedule", SCHEDULE.selection, input=given), as_json)


@app.command()
def show(schedule: Schedule, as_json: AsJson = False) -> None:
    """Show a schedule, with its next five runs."""
    found = SCHEDULE.find(api := Api(), schedule)
    times = api.node("Schedule", found["id"], "upcomingTimes") if found["enabled"] else None
    show_details(found | (times or {"upcomingTimes": []}), as_json, DETAILS)


@app.command()
def update(
    schedule: Schedule,
    name: Annotated[str | None, typer.Option(help="Its new name.")] = None,
    cron: Annotated[str | None, typer.Option(help=CRON_HELP)] = None,
    prompt: Prompt = None,
    timezone: Timezone = None,
    description: Description = None,
    agent: work.Agent = None,
    role: work.Role = None,
    timeout: work.Timeout = None,
    max_iterations: work.MaxIterations = None,
    max_cost: work.MaxCost = None,
    as_json: AsJson = False,
) -> None:
    """Change what you name, and leave the rest."""
    found = SCHEDULE.find(api := Api(), schedule)
    changes = work_settings(agent, role, timeout, max_iterations, max_cost, found["limits"])
    changes |= {"name": name, "cron": cron, "timezone": timezone, "description": description}
    changes["prompt"] = prompt and given_or_piped(prompt, "prompt")
    if all(value is None for value in changes.values()):
        raise CommandError("Name what to change, such as `--cron` or `--prompt`.", ExitCode.USAGE)
    _report("Changed", _update(api, found, changes), as_json)


@app.command()
def enable(schedule: Schedule, as_json: AsJson = False) -> None:
    """Turn a schedule on, and forget its failures."""
    found = SCHEDULE.find(api := Api(), schedule)
    _report("Enabled", _update(api, found, {"enabled": True}), as_json)


@app.command()
def disable(schedule: Schedule, as_json: AsJson = False) -> None:
    """Turn a schedule off."""
    found = SCHEDULE.find(api := Api(), schedule)
    show_result(_update(api, found, {"enabled": False}), as_json, f"Disabled {found['name']}.")


@app.command()
def run(schedule: Schedule, follow: work.Follow = False, as_json: AsJson = False) -> None:
    """Run a schedule now, even one that is turned off."""
    found = SCHEDULE.find(api := Api(), schedule)
    task = api.mutate("triggerSchedule", f"lastTask {{ {TASK.selection} }}", id=found["id"])
    report_start(api, task["lastTask"], follow, as_json)


@app.command()
def delete(schedule: Schedule, yes: Yes = False, as_json: AsJson = False) -> None:
    """Delete a schedule. Its tasks stay."""
    found = SCHEDULE.find(api := Api(), schedule)
    confirm(f"Delete the schedule {found['name']}?", yes)
    api.mutate("deleteSchedule", id=found["id"])
    show_result(found, as_json, f"Deleted {found['name']}.")


def _update(api: Api, schedule: Any, changes: dict[str, Any]) -> Any:
    return api.mutate("updateSchedule", SCHEDULE.selection, input=changes | {"id": schedule["id"]})


def _report(verb: str, schedule: Any, as_json: bool) -> None:
    next_run = schedule["nextRunAt"] and f"Its next run is at {local_time(schedule['nextRunAt'])}."
    sentence = f"{verb} {schedule['name']}: {schedule['cronDescription']}."
    show_result(schedule, as_json, f"{sentence} {next_run or 'It is turned off.'}")
    for warning in schedule["cronWarnings"]:
        warn(reword(warning))
