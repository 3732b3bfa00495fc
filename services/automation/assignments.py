"""Authorization, locking and validation shared by tasks, schedules, webhooks and loops."""

from dataclasses import dataclass
from typing import Any, TypeVar

from models import Assignment, Instance, Owned
from models.agents import MAIN_AGENT
from services.access.actor import Actor
from services.access.allowed_addresses import require_allowed_source
from services.access.rows import find
from services.access.tokens import actor_for
from services.agents.briefing import require_role
from services.agents.lookup import agent_on
from services.agents.references import reference_error
from services.common.changes import UNCHANGED, Change, given_or
from services.common.errors import ConflictError, found
from services.common.field_rules import between, refuse_beyond, updated
from services.fleet.records import lock_instance, refuse_if_deleting
from services.usage.turn_limits import TurnLimits, limits_on

Row = TypeVar("Row", bound=Owned)

MAX_ITERATIONS = 100
MAX_TIMEOUT_SECONDS = 7 * 86_400
MAX_OF_A_KIND = 500  # schedules, or webhooks, on an instance
NO_ACCESS = "Its creator may no longer use the instance."


@dataclass(frozen=True, kw_only=True)
class AssignmentChanges:
    """Which agent does the work, in which role and within which limits."""

    agent_id: Change[str] = UNCHANGED
    role: Change[str] = UNCHANGED
    max_iterations: Change[int] = UNCHANGED
    timeout_seconds: Change[int] = UNCHANGED
    limits: Change[TurnLimits] = UNCHANGED


async def usable_instance(actor: Actor, reference: str) -> Instance:
    """Find an instance and check the caller's source address. Call it outside a transaction."""
    instance = await actor.instance(reference, "instanceId")
    await require_allowed_source(actor, instance.id)
    return instance


async def find_for_change(actor: Actor, model: type[Row], row_id: str, field: str = "id") -> Row:
    """Find a row, and check the caller's source address, since the change can reach the agent.

    Call it outside a transaction.
    """
    row = await find(actor, model, row_id, field)
    await require_allowed_source(actor, row.instance_id)
    return row


async def hold(seen: Row) -> Row:
    """Take the instance's lock, and reload the row under it."""
    await Instance.filter(id=seen.instance_id).select_for_update(no_key=True)
    return found(await type(seen).get_or_none(id=seen.id), "id")


async def ownership(actor: Actor, instance_id: str, agent: str | None) -> dict[str, Any]:
    """Take the instance's lock, and return the ownership columns for a new row."""
    instance = await lock_instance(instance_id)
    refuse_if_deleting(instance)
    return {
        "workspace_id": instance.workspace_id,
        "instance_id": instance.id,
        "user_id": actor.user.id,
        "agent_id": (await agent_on(instance.id, agent or MAIN_AGENT)).id,
    }


def owners_of(row: Owned) -> dict[str, Any]:
    """Return the columns that a task inherits from the row that creates it."""
    names = ["workspace_id", "instance_id", "agent_id", "user_id"]
    if isinstance(row, Assignment):
        names += ["role", "max_iterations", "timeout_seconds", "limits", "depth"]
    return {name: getattr(row, name) for name in names}


async def assign_work(
    row: Assignment, changes: AssignmentChanges, *, enables: bool = False
) -> None:
    """Validate and set the limits, agent and role. Enabling a row checks the stored ones again."""
    row.max_iterations = updated(
        row.max_iterations, changes.max_iterations, between(1, MAX_ITERATIONS), "maxIterations"
    )
    row.timeout_seconds = updated(
        row.timeout_seconds,
        changes.timeout_seconds,
        between(1, MAX_TIMEOUT_SECONDS),
        "timeoutSeconds",
    )
    if changes.limits is not UNCHANGED:
        row.limits = await limits_on(row.instance_id, changes.limits)
    if changes.agent_id is not UNCHANGED or changes.role is not UNCHANGED or not row.role:
        agent = await agent_on(
            row.instance_id, given_or(changes.agent_id, row.agent_id) or MAIN_AGENT
        )
        row.agent_id = agent.id
        row.role = await require_role(row.workspace_id, given_or(changes.role, row.role), [agent])
    elif enables:
        await require_references(row)


async def require_references(row: Assignment) -> None:
    """Refuse to use a schedule or a webhook whose agent cannot work in its role."""
    if error := await reference_error(row.workspace_id, row.agent_id, row.role):
        advice = f"Set `{error.field}` first."
        raise type(error)(f"{error} {advice}", reason=error.reason, field=error.field)


async def why_disabled(row: Assignment) -> str | None:
    """Return the reason why a schedule or a webhook must be disabled, or None."""
    if not await creator_has_access(row):
        return NO_ACCESS
    error = await reference_error(row.workspace_id, row.agent_id, row.role)
    return str(error) if error else None


async def refuse_if_named_twice(row: Assignment, name: str, things: str) -> None:
    """Enforce the instance's limit on such rows, and that their names are unique per user."""
    others = type(row).filter(instance_id=row.instance_id).exclude(id=row.id)
    names = await others.values_list("user_id", "name")
    refuse_beyond(MAX_OF_A_KIND, len(names), "An instance", things)
    if any(
        (user_id, other.casefold()) == (row.user_id, name.casefold()) for user_id, other in names
    ):
        raise ConflictError(
            f"One of your {things} on this instance is named {name}. Choose another name.",
            reason="NAME_TAKEN",
            field="name",
        )


async def creator_has_access(row: Owned) -> bool:
    creator = await actor_for(row.user_id)
    return creator is not None and creator.may_use(row.workspace_id, row.instance_id)
