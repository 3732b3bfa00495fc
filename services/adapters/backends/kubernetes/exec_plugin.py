"""Runs a kubeconfig's credential plugin, as EKS, GKE and AKS use."""

import asyncio
import base64
import json
import os
import signal
from contextlib import suppress
from pathlib import Path

from services.adapters.backends.kubernetes.kubeconfig import Context, Entry, KubeconfigError
from services.common.loose_json import Json
from services.common.text import shorten

PLUGIN_SECONDS = 15
MAX_OUTPUT_BYTES = 1 << 20
_CLUSTER_FIELDS = (
    *("server", "tls-server-name", "insecure-skip-tls-verify", "proxy-url"),
    "certificate-authority-data",
)


async def run_plugin(context: Context) -> Json:
    """Return the `status` of the plugin's ExecCredential. It has a token or a certificate."""
    plugin = Json(context.user["exec"])
    command, version = plugin["command"].text(), plugin["apiVersion"].text()
    if not (command and version):
        raise KubeconfigError("the user's exec needs a command and an apiVersion")
    spec: Entry = {"interactive": False}
    if plugin["provideClusterInfo"]:
        spec["cluster"] = _cluster_info(context.cluster)
    request = {"apiVersion": version, "kind": "ExecCredential", "spec": spec}
    variables = {each["name"].text(): each["value"].text() for each in plugin["env"]}
    variables["KUBERNETES_EXEC_INFO"] = json.dumps(request)

    def failure(problem: str) -> KubeconfigError:
        return KubeconfigError(f"the plugin {command} {shorten(' '.join(problem.split()), 500)}")

    try:
        code, output, errors = await _run(
            [command, *(str(argument.value) for argument in plugin["args"])], variables
        )
    except TimeoutError:
        raise failure(f"did not end within {PLUGIN_SECONDS} seconds") from None
    except OSError as error:
        raise failure(f"cannot be run: {error.strerror}. {plugin['installHint'].text()}") from None
    if code:
        raise failure(f"ended with code {code}. {errors.decode(errors='replace')}")
    answer = Json.parse(output)
    if answer["apiVersion"].text() != version:
        raise failure(f"printed no ExecCredential of {version}")
    status = answer["status"]
    has_certificate = status["clientCertificateData"].text() and status["clientKeyData"].text()
    if not (status["token"].text().strip() or has_certificate):
        raise failure("gave neither a token nor a certificate with its key")
    return status


def _cluster_info(cluster: Entry) -> Entry:
    info = {key: cluster[key] for key in _CLUSTER_FIELDS if key in cluster}
    if file := cluster.get("certificate-authority"):
        info["certificate-authority-data"] = base64.b64encode(Path(file).read_bytes()).decode()
    for extension in Json(cluster)["extensions"]:
        if extension["name"].text() == "client.authentication.k8s.io/exec":
            info["config"] = extension["extension"].plain()
    return info


async def _run(command: list[str], variables: dict[str, str]) -> tuple[int, bytes, bytes]:
    process = await asyncio.create_subprocess_exec(
        *command,
        env=os.environ | variables,
        stdin=asyncio.subprocess.DEVNULL,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        start_new_session=True,
    )
    try:
        async with asyncio.timeout(PLUGIN_SECONDS):
            output, errors = await asyncio.gather(_read(process.stdout), _read(process.stderr))
            return await process.wait(), output, errors
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            await process.wait()


async def _read(stream: asyncio.StreamReader | None) -> bytes:
    """Read to the end, and keep the first `MAX_OUTPUT_BYTES`."""
    kept = bytearray()
    while stream and (chunk := await stream.read(1 << 16)):
        kept += chunk[: MAX_OUTPUT_BYTES - len(kept)]
    return bytes(kept)
