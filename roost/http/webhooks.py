"""The route that receives webhook deliveries."""

from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from models import DeliveryStatus
from roost.http.body import limited
from roost.http.refusals import refusal
from services.automation.deliveries import MAX_BODY_BYTES, Receipt
from services.automation.senders import Answer
from services.common.errors import (
    BadInputError,
    TooLargeError,
    UnauthenticatedError,
    UnavailableError,
)
from services.registry import Services

_REFUSALS = {
    DeliveryStatus.REJECTED_DISABLED: BadInputError,
    DeliveryStatus.REJECTED_EMPTY: BadInputError,
    DeliveryStatus.REJECTED_SIGNATURE: UnauthenticatedError,
    DeliveryStatus.REJECTED_TOO_LARGE: TooLargeError,
    DeliveryStatus.REJECTED_NO_TASK: UnavailableError,
}


def webhook_route(services: Services) -> Route:
    async def deliver(request: Request) -> Response:
        address = request.client.host if request.client else ""
        services.rate_limits.count_request(address)
        try:
            body = await Request(request.scope, limited(request.receive, MAX_BODY_BYTES)).body()
        except TooLargeError:
            body = None
        webhook_id = request.path_params["id"]
        return _response(
            await services.deliveries.receive(webhook_id, request.headers, body, address)
        )

    async def endpoint(request: Request) -> Response:
        try:
            return await deliver(request)
        except ClientDisconnect:
            return Response(status_code=400)
        except Exception as error:
            return refusal(error)

    return Route("/webhooks/{id}", endpoint, methods=["POST"])


def _response(receipt: Receipt) -> Response:
    delivery, status = receipt.delivery, receipt.delivery.status
    if receipt.answer is Answer.SHOWN and (delivery.error or status is DeliveryStatus.FILTERED):
        # Slack shows the body of a 200, and hides the cause of any other status.
        text = delivery.error or "This webhook takes no commands. Add `command` to its events."
        return JSONResponse({"response_type": "ephemeral", "text": text})
    if kind := _REFUSALS.get(status):
        raise kind(delivery.error or "", reason=status.name)
    if receipt.answer is not Answer.IGNORED:
        return Response()
    answer = {"deliveryId": delivery.id, "status": status.name, "taskId": delivery.task_id}
    return JSONResponse(receipt.handshake or answer, 202 if status is DeliveryStatus.HELD else 200)
