"""Builds the OpenID Connect and push clients, if the settings turn them on."""

from roost.settings import Settings, reveal
from services.access.issuer import Issuer
from services.adapters.http import OutboundHttp
from services.integrations.push.fcm import Fcm, ServiceAccount


def issuer_of(settings: Settings, http: OutboundHttp) -> Issuer | None:
    if not (settings.oidc_issuer and settings.oidc_client_id):
        return None
    secret = reveal(settings.oidc_client_secret)
    return Issuer(
        http, settings.oidc_issuer, settings.oidc_client_id, secret, settings.oidc_audiences
    )


def fcm_of(settings: Settings, http: OutboundHttp) -> Fcm | None:
    if settings.fcm_key_file is None:
        return None
    return Fcm(http, ServiceAccount.read(settings.fcm_key_file), settings.fcm_url)
