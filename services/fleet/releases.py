"""Which OpenClaw an instance runs: a version on the local backend, an image on Kubernetes."""

import re
from dataclasses import dataclass

from pydantic import BaseModel, ConfigDict

from models import Instance
from services.access.actor import Actor
from services.adapters.backends.interface import Backend
from services.adapters.openclaw.installer import OpenClawInstaller
from services.adapters.openclaw.package import (
    KNOWN_VERSIONS,
    OPENCLAW_VERSION,
    VERSIONS_ADVICE,
    version_order,
)
from services.common.errors import BadInputError
from services.common.text import shorten, trim

_IMAGE = re.compile(
    r"([A-Za-z0-9.-]{1,253}(:\d{1,5})?/)?[a-z0-9][a-z0-9._/-]{0,254}"  # registry and repository
    r"(:\w[\w.-]{0,127})?(@sha256:[0-9a-f]{64})?",
    re.ASCII,
)


class Release(BaseModel):
    """The columns of an instance that say what it runs."""

    model_config = ConfigDict(frozen=True, from_attributes=True, defer_build=True)

    openclaw_version: str
    is_version_pinned: bool
    image: str | None
    default_image: str | None

    @classmethod
    def of(cls, instance: Instance, *, is_local: bool) -> "Release":
        """A local instance has an image only if a backup brought it from Kubernetes."""
        release = cls.model_validate(instance)
        no_image = {"image": None, "default_image": None}
        return release.model_copy(update=no_image) if is_local else release

    @property
    def pod_image(self) -> str | None:
        """None for an instance of the local backend."""
        return self.image or self.default_image

    @property
    def name(self) -> str:
        return self.pod_image or f"OpenClaw {self.openclaw_version}"

    def apply_to(self, instance: Instance) -> None:
        instance.update_from_dict(self.model_dump())


@dataclass(frozen=True)
class Releases:
    """Checks a user's choice of a version or an image."""

    backend: Backend
    installer: OpenClawInstaller

    @property
    def default(self) -> Release:
        return Release(
            openclaw_version=OPENCLAW_VERSION,
            is_version_pinned=False,
            image=None,
            default_image=self.backend.default_image,
        )

    def choose(self, actor: Actor, version: str | None, image: str | None) -> Release:
        """With neither, it is the server's default, now and later."""
        chosen = self.default.model_copy(update={"image": self.clean_image(image)})
        if not trim(version or ""):
            return chosen
        pinned = {"openclaw_version": self._clean_version(actor, version or "")}
        return chosen.model_copy(update=pinned | {"is_version_pinned": True})

    def clean_image(self, typed: str | None) -> str | None:
        image = trim(typed or "")
        if image and self.backend.is_local:
            raise BadInputError("Local instances have no image. Leave it out.", field="image")
        if image and not _IMAGE.fullmatch(image):
            raise BadInputError(
                "`image` must be a container image, like registry.example.com/agent:1.2.",
                field="image",
            )
        return image or None

    def needs_install(self, release: Release) -> bool:
        installer = self.installer.for_version(release.openclaw_version)
        return self.backend.is_local and not installer.is_installed

    def _clean_version(self, actor: Actor, typed: str) -> str:
        version = re.sub(r"^(openclaw[@ ]*)?v?", "", trim(typed).lower())
        if not self.backend.is_local:
            raise BadInputError("A pod's version is its image's. Pass `image`.", field="version")
        if version not in KNOWN_VERSIONS:
            refusal = f"Roost cannot speak with OpenClaw {shorten(version, 50)}. {VERSIONS_ADVICE}"
            # An administrator may try a newer one. The upgrade's check then decides.
            if not (actor.user.is_admin and is_newer(version, OPENCLAW_VERSION)):
                raise BadInputError(refusal, reason="UNSUPPORTED_VERSION", field="version")
        if version != OPENCLAW_VERSION and not self.installer.has_versions:
            raise BadInputError(
                "ROOST_OPENCLAW_COMMAND runs one version only. Put {version} in it, or unset it.",
                field="version",
            )
        return version


def is_newer(version: str, other: str) -> bool:
    return version_order(version) > version_order(other)
