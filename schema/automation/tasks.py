"""Types for tasks, and the fields that schedules and webhooks share with them."""

from datetime import datetime

import strawberry
from strawberry import ID, UNSET

import models
from models import TaskOrigin, TaskStatus
from schema.access.workspaces import User
from schema.agents.agents import Agent
from schema.chat.sessions import Session
from schema.common.describe import describe_enum, field
from schema.common.links import link
from schema.common.relay import Node, connection_of
from schema.fleet.instances import Instance
from schema.plans.projects import InPlan, PlanInput
from schema.usage.limits import TurnLimitsInput, stored_limits

describe_enum(
    TaskStatus,
    "Where a task stands.",
    PENDING="It waits for a free place on its instance, or for that to be started.",
    RUNNING="Its agent has it.",
    CANCELLING="It is being stopped.",
    COMPLETED="It is done.",
    FAILED="It ended with an error.",
    CANCELLED="Someone stopped it.",
)
describe_enum(
    TaskOrigin,
    "What made a task.",
    USER="`createTask`.",
    AGENT="An agent, in a turn.",
    SCHEDULE="A schedule.",
    WEBHOOK="A webhook.",
    LOOP="A loop, for one of its stages.",
    ISSUE="`startIssue`.",
    EVALUATION="`evaluateSession`.",
)


@strawberry.type
class Owned:
    created_at: datetime = field("When it was created.")
    instance = link(Instance, models.Instance, "instance_id", "Where it runs.")
    agent = link(Agent, models.Agent, "agent_id", "Who does the work.")
    creator = link(User, models.User, "user_id", "Whose access it runs with.")


@strawberry.type
class Assignment(Owned):
    role: str = field("The name of the role that the agent works in.")
    max_iterations: int = field("How many rounds of tool calls one prompt may lead to.")
    timeout_seconds: int = field("How long a task may run.")
    limits = stored_limits("limits", "What a task may spend. Those of quotas hold as well.")


@strawberry.type(description="Work that nobody waits for, in a session that lists leave out.")
class Task(Node, Assignment, InPlan):
    row_type = models.Task

    title: str = field("What it is about.")
    prompt: str = field("What its agent is asked.")
    status: TaskStatus = field("Where it stands.")
    result: str | None = field("The agent's last answer, once it has ended.")
    error: str | None = field("Why it failed.")
    origin: TaskOrigin = field("What made it.")
    origin_id: ID | None = field("That turn, schedule, webhook, loop, issue or evaluation.")
    depth: int = field("How many agents in a row asked for it.")
    started_at: datetime | None = field("When it began to run.")
    ended_at: datetime | None = field("When it ended.")
    session = link(Session, models.Session, "session_id", "Its turns, todos and artifacts.")
    parent_session = link(Session, models.Session, "parent_session_id", "Who hears of its end.")


TaskConnection = connection_of(Task)


@strawberry.type(description="How many tasks have each status.")
class TaskCounts:
    pending: int = field("Those that wait.")
    running: int = field("Those that run.")
    cancelling: int = field("Those that are being stopped.")
    completed: int = field("Those that are done.")
    failed: int = field("Those that failed.")
    cancelled: int = field("Those that were stopped.")


@strawberry.type(description="Schedules or webhooks, counted.")
class TriggerStats:
    total: int = field("All of them.")
    enabled: int = field("Those that are enabled.")
    disabled: int = field("Those that are not.")
    total_runs: int = field("How many tasks they have made.")


ON_INSTANCE = "The id or name of the instance to run on."


@strawberry.input
class AssignmentInput:
    agent_id: ID | None = field("An agent's id or name: `main` at first.", default=UNSET)
    role: str | None = field("The role to work in: the agent's first, at first.", default=UNSET)
    max_iterations: int | None = field(
        "Rounds of tool calls for one prompt, from 1 to 100. At first 25, or 48 for a schedule or "
        "a webhook.",
        default=UNSET,
    )
    timeout_seconds: int | None = field("Up to a week, and an hour at first.", default=UNSET)
    limits: TurnLimitsInput | None = field("What a task may spend.", default=UNSET)


@strawberry.input(description="A new task.")
class CreateTaskInput(AssignmentInput, PlanInput):
    instance_id: ID = field(ON_INSTANCE)
    prompt: str = field("What to do, in up to 1 MiB.")
    title: str | None = field("By default, the start of the prompt.", default=None)
    parent_session_id: ID | None = field(
        "A session on the same instance, which hears of the result, and whose agent and project "
        "are the defaults.",
        default=None,
    )


@strawberry.input(description="More words for a running task.")
class SendTaskInputInput:
    task_id: ID = field("The task.")
    text: str = field("What to tell its agent.")
    interrupt: bool = field("Cut short what it is doing, rather than wait for it.", default=False)
