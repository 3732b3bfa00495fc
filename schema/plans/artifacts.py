"""Types for artifacts and their versions."""

from datetime import datetime

import strawberry
from strawberry import ID, UNSET, Parent

import models
from models import ArtifactStage
from schema.agents.agents import Agent
from schema.common.context import Info
from schema.common.describe import describe_enum, field, resolver
from schema.common.links import link, stored_list
from schema.common.relay import After, Before, First, Last, Node, connection_of
from schema.plans.projects import InPlan, PlanInput
from services.access.rows import finder
from services.common.errors import found
from services.storage.paging import Page, PageRequest, paginate

describe_enum(
    ArtifactStage,
    "How far an artifact has come.",
    DRAFT="It is being written.",
    REVIEW="It waits to be reviewed.",
    FINAL="It is finished.",
)


@strawberry.type(description="An artifact's content at one time.")
class ArtifactVersion:
    version: int = field("Its number, counted from 1.")
    content: str = field("The text. Untrusted, if an agent wrote it.")
    change_summary: str | None = field("What changed.")
    created_at: datetime = field("When it was written.")
    author_agent = link(Agent, models.Agent, "author_agent_id", "Null if a user wrote it.")


ArtifactVersionConnection = connection_of(ArtifactVersion)


@strawberry.type(description="A document, a plan or code in a session, with all its versions.")
class Artifact(Node, InPlan):
    row_type = models.Artifact

    session_id: ID = field("Its session.")
    title: str = field("Its name.")
    type: str = field("What kind it is, such as code, plan or document.")
    stage: ArtifactStage = field("How far it has come.")
    language: str | None = field("Its language or format, such as markdown.")
    filepath: str | None = field("The path that it is meant for. No file is written.")
    summary: str | None = field("What it holds.")
    tags = stored_list("tags", "Its tags, in lower case.")
    version: int = field("The number of its latest version.")
    created_at: datetime = field("When it was created.")
    updated_at: datetime = field("When it last changed.")
    author_agent = link(Agent, models.Agent, "author_agent_id", "Null if a user created it.")

    @resolver()
    @staticmethod
    async def content(artifact: Parent[models.Artifact], info: Info) -> str:
        """The text of its latest version. Untrusted, if an agent wrote it."""
        version = await info.context.load(finder(models.ArtifactVersion), artifact.version_id)
        return str(found(version, "artifact").content)

    @resolver(ArtifactVersionConnection)
    @staticmethod
    async def versions(
        artifact: Parent[models.Artifact],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.ArtifactVersion]:
        """Oldest first."""
        versions = info.context.actor.rows(models.ArtifactVersion).filter(artifact_id=artifact.id)
        return await paginate(versions, PageRequest(first, after, last, before), key="version")


ArtifactConnection = connection_of(Artifact)


@strawberry.input
class _ArtifactInput(PlanInput):
    type: str | None = field("What kind it is: code at first.", default=UNSET)
    stage: ArtifactStage | None = field("How far it has come: DRAFT at first.", default=UNSET)
    language: str | None = field("Its language or format.", default=UNSET)
    filepath: str | None = field("The path that it is meant for.", default=UNSET)
    summary: str | None = field("What it holds.", default=UNSET)
    tags: list[str] | None = field("All its tags.", default=UNSET)


@strawberry.input(description="A new artifact.")
class CreateArtifactInput(_ArtifactInput):
    session_id: ID = field("Its session.")
    title: str = field("Its name.")
    content: str = field("Its text, of up to 1 MiB.")


@strawberry.input(description="Changes to an artifact. An omitted field is left alone.")
class UpdateArtifactInput(_ArtifactInput):
    id: ID = field("The artifact.")
    title: str | None = field("Its name.", default=UNSET)
    content: str | None = field("Makes a new version.", default=UNSET)
    change_summary: str | None = field("What the new version changes.", default=None)
