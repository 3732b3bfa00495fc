"""Types for evaluations of sessions."""

import strawberry
from strawberry import ID, Parent

import models
from models import EvaluationStatus
from schema.automation.tasks import Owned, Task
from schema.chat.sessions import Session
from schema.common.describe import describe_enum, field, resolver
from schema.common.links import link, stored_list
from schema.common.relay import Node, connection_of
from services.automation.evaluations import Aggregates, Grade, grade_of

describe_enum(
    EvaluationStatus,
    "Where an evaluation stands.",
    PENDING="Its reviewer has not finished.",
    COMPLETED="It has a score.",
    FAILED="It will have none.",
)
describe_enum(
    Grade,
    "A band of scores.",
    A="From 90.",
    B="From 80.",
    C="From 70.",
    D="From 60.",
    F="Below 60.",
)


@strawberry.type(description="A model's judgement of a session or a task.")
class Evaluation(Node, Owned):
    row_type = models.Evaluation

    status: EvaluationStatus = field("Where it stands.")
    score: int | None = field("From 0 to 100.")
    summary: str | None = field("The judgement in short.")
    strengths = stored_list("strengths", "What went well.")
    weaknesses = stored_list("weaknesses", "What did not.")
    error: str | None = field("Why it failed.")
    session = link(Session, models.Session, "session_id", "What was judged, or its session.")
    review_task = link(Task, models.Task, "task_id", "The reviewer's own task.")

    @resolver()
    @staticmethod
    def grade(evaluation: Parent[models.Evaluation]) -> Grade | None:
        """The score's band."""
        return None if evaluation.score is None else grade_of(evaluation.score)


EvaluationConnection = connection_of(Evaluation)


@strawberry.type(description="How many evaluations have a grade.")
class GradeCount:
    grade: Grade = field("The grade.")
    count: int = field("How many.")


@strawberry.type(description="Evaluations, taken together.")
class EvaluationStats:
    pending: int = field("How many are under way.")
    completed: int = field("How many have a score.")
    failed: int = field("How many will have none.")
    average_score: float | None = field("The mean of the scores.")

    @resolver()
    @staticmethod
    def grades(stats: Parent[Aggregates]) -> list[GradeCount]:
        """Every grade, the best first."""
        return [GradeCount(grade=grade, count=stats.grades[grade]) for grade in Grade]


@strawberry.input(description="What to judge: a session or a task, with no turn under way.")
class EvaluateSessionInput:
    session_id: ID | None = field("A session.", default=None)
    task_id: ID | None = field("Or a task.", default=None)
    criteria: str | None = field("What to judge it by.", default=None)
    agent_id: ID | None = field("Who judges, on the same instance: `main`.", default=None)
    role: str = field("The role to judge in.", default="reviewer")
