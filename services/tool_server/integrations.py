"""The tools for reaching other services. A docstring is what the model is told."""

from typing import Any, Literal

from pydantic import Field

from models import CredentialPolicy, Instance, IntegrationProvider
from services.integrations.apps import APPS
from services.integrations.guarded_credentials import guarded_on
from services.tool_server.base import Call, Tool


class ListAccess(Tool):
    """List the guarded credentials that you may ask for, and the apps that the user connected."""

    name_, category_ = "list_access", "Other services"

    async def run(self, call: Call) -> object:
        guarded = (await guarded_on(call.turn.instance_id)).values()
        return {
            "credentials": [
                {"key": credential.key, "description": credential.description}
                for credential in guarded
                if credential.policy is not CredentialPolicy.DENY
            ],
            "apps": await call.services.app_calls.connected(call.actor, call.workspace_id),
        }


class RequestCredential(Tool):
    """Ask for a guarded credential. A person may have to agree. Never repeat or save its value."""

    name_, category_ = "request_credential", "Other services"
    key: str
    intent: str = Field(description="What exactly you will do with it.")

    async def run(self, call: Call) -> object:
        value = await call.services.guarded_credentials.request(
            call.fence, call.actor, call.turn, call.workspace_id, self.key, self.intent
        )
        call.redactor.learn([value])  # it may be newer than what the instance's plan has
        return {"value": value}


class CallApp(Tool):
    """Call the HTTP API of an app that the user has connected, as that user."""

    name_, category_ = "call_app", "Other services"
    provider: IntegrationProvider
    method: Literal["GET", "POST", "PUT", "PATCH", "DELETE"] = "GET"
    path: str = Field(description="From the API's address, with any query.")
    body: dict[str, Any] | None = Field(None, description="Is sent as JSON.")

    async def run(self, call: Call) -> object:
        if self.method != "GET" or APPS[self.provider].writes_by_get:
            await call.require_writing_role()
        instance = await Instance.get(id=call.turn.instance_id)
        return await call.services.app_calls.call(
            call.actor, instance, self.provider, self.method, self.path, self.body
        )
