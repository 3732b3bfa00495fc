"""The route that receives webhook deliveries."""

from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from models import DeliveryStatus
from roost.http.body import limited
from roost.http.refusals import refusal
from services.automation.deliveries import MAX_BODY_BYTES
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
        receipt = await services.deliveries.receive(webhook_id, request.headers, body, address)
        delivery = receipt.delivery
        if kind := _REFUSALS.get(delivery.status):
            raise kind(delivery.error or "", reason=delivery.status.name)
        answer = {"deliveryId": delivery.id, "status": delivery.status.name}
        return JSONResponse(receipt.handshake or answer | {"taskId": delivery.task_id})

    async def endpoint(request: Request) -> Response:
        try:
            return await deliver(request)
        except ClientDisconnect:
            return Response(status_code=400)
        except Exception as error:
            return refusal(error)

    return Route("/webhooks/{id}", endpoint, methods=["POST"])
