"""Types for usage reports and quotas."""

import datetime
from decimal import Decimal
from typing import Annotated

import strawberry
from strawberry import ID, UNSET, Parent

import models
from schema.access.workspaces import User, Workspace
from schema.chat.turns import Usage
from schema.common.describe import arg, describe_enum, field, resolver
from schema.common.links import link
from schema.common.relay import First, Node, connection_of
from schema.common.scalars import BigInt
from schema.fleet.instances import Instance
from schema.usage.limits import TurnLimitsInput, stored_limits
from services.usage.meter import QuotaState, QuotaUse, quota_use_of
from services.usage.reports import Day, Report, Share, UsageDimension
from services.usage.totals import Totals

describe_enum(
    UsageDimension,
    "What usage can be broken down by.",
    USER="The user whose session or task it was.",
    WORKSPACE="The workspace.",
    INSTANCE="The instance.",
    AGENT="The agent. A sub-agent's usage is that of the agent that started it.",
    MODEL="The model.",
)
describe_enum(
    QuotaState,
    "How much of a quota is used.",
    OK="Less than its `warnAtPercent`.",
    NEAR="That much or more.",
    REACHED="All of it, so new turns and model calls are refused.",
)


@strawberry.type(description="What some turns, child runs and other callers used.")
class UsageTotals(Usage):
    requests: BigInt = field("How many turns were handed to an agent.")
    child_runs: BigInt = field("How many runs of sub-agents there were.")


@strawberry.type(description="One day's usage.")
class UsageDay:
    date: datetime.date = field("The day, in UTC.")
    totals: Totals = field("What was used.", UsageTotals)


@strawberry.type(description="The usage of one user, workspace, instance, agent or model.")
class UsageShare:
    key: str | None = field("Its id, or the model's name. Null where that is not known.")
    name: str | None = field("What people call it. Null if it is gone, or hidden from the viewer.")
    totals: Totals = field("What it used.", UsageTotals)
    instance = link(
        Instance, models.Instance, "instance_id", "An agent's instance. Null for any other share."
    )


@strawberry.type(description="A month's usage. A call counts on the day that it ends.")
class UsageReport:
    month: str = field("The month, like 2026-04.")

    @resolver(UsageTotals)
    @staticmethod
    async def totals(report: Parent[Report]) -> Totals:
        """The whole month's."""
        return await report.totals()

    @resolver(list[UsageDay])
    @staticmethod
    async def days(report: Parent[Report]) -> list[Day]:
        """Every day of the month, also those with nothing."""
        return await report.days()

    @resolver(list[UsageShare])
    @staticmethod
    async def breakdown(
        report: Parent[Report],
        by: Annotated[UsageDimension, arg("What to tell apart.")],
        first: First = None,
    ) -> list[Share]:
        """Who or what used it, the dearest first."""
        return await report.breakdown(by, first)


@strawberry.type(description="How a quota stands this month.")
class QuotaStanding:
    state: QuotaState = field("Whether it is near or reached.")
    percent_used: float = field(
        "Of the limit that is closest. Calls under way can take it past 100."
    )
    used: Totals = field("What counts against it.", UsageTotals)

    @resolver()
    @staticmethod
    def resets_at(standing: Parent[QuotaUse]) -> datetime.datetime:
        """When the next month begins, in UTC."""
        return standing.month.end


@strawberry.type(description="Limits on the usage that matches all of the ids it has.")
class Quota(Node):
    row_type = models.Quota

    workspace = link(Workspace, models.Workspace, "workspace_id", "Null if it spans them all.")
    instance = link(Instance, models.Instance, "instance_id", "Null if it spans them all.")
    user = link(User, models.User, "user_id", "Null if it is for all users together.")
    instance_id: ID | None = field("The instance's id, also if it is hidden from the viewer.")
    user_id: ID | None = field("The user's id, also if they are hidden from the viewer.")
    monthly_tokens: BigInt | None = field("The limit on tokens, of all four kinds.")
    turn_limits = stored_limits("turn_limits", "The limits on each turn or task.")
    warn_at_percent: int = field("The share at which `QuotaNeared` goes out.")
    is_locked: bool = field("Whether an administrator set it, so that owners cannot change it.")

    @resolver()
    @staticmethod
    def monthly_cost_usd(quota: Parent[models.Quota]) -> Decimal | None:
        """The limit on cost, in US dollars."""
        limit = quota.monthly_nano_usd
        return None if limit is None else Decimal(limit).scaleb(-9)

    @resolver(QuotaStanding)
    @staticmethod
    async def standing(quota: Parent[models.Quota]) -> QuotaUse:
        """How much of it is used this month."""
        return await quota_use_of(quota)


QuotaConnection = connection_of(Quota)


@strawberry.input(description="Which usage to count. All that is given must match.")
class UsageFilter:
    workspace_id: ID | None = field("In this workspace.", default=None)
    instance_id: ID | None = field("On the instance with this id or name.", default=None)
    agent_id: ID | None = field("By the agent with this id.", default=None)
    user_id: ID | None = field("For this user.", default=None)
    model: str | None = field("Of this model, as `provider/model`.", default=None)


@strawberry.input(description="A quota. It changes the one with the same ids, if there is one.")
class SetQuotaInput:
    workspace_id: ID | None = field(
        "The workspace. It may be omitted by a viewer with just one. An administrator who gives "
        "only `userId` limits that user in all workspaces together.",
        default=None,
    )
    instance_id: ID | None = field("Only for the instance with this id or name.", default=None)
    user_id: ID | None = field("Only for this user.", default=None)
    monthly_tokens: BigInt | None = field("The limit on tokens. Null lifts it.", default=UNSET)
    monthly_cost_usd: Decimal | None = field("The limit on cost. Null lifts it.", default=UNSET)
    turn_limits: TurnLimitsInput | None = field("For each turn. Null lifts them.", default=UNSET)
    warn_at_percent: int | None = field("From 1 to 100, and 80 at first.", default=UNSET)
