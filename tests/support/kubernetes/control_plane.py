"""A real Kubernetes control plane on loopback, with RBAC and Pod Security, and with no node."""

import asyncio
import json
import os
import secrets
import shutil
import ssl
import subprocess
from contextlib import asynccontextmanager, suppress

import httpx
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from tests.support.certificate import make_certificate
from tests.support.databases import free_port
from tests.support.programs import ci_program
from tests.support.waiting import eventually

PROGRAMS = ("etcd", "kube-apiserver", "kube-controller-manager", "kube-scheduler", "kubectl")
START_SECONDS = 180
AUDIT_POLICY = {
    "apiVersion": "audit.k8s.io/v1",
    "kind": "Policy",
    "omitStages": ["ResponseStarted", "ResponseComplete"],
    "rules": [
        {
            "level": "Metadata",
            "userGroups": ["system:serviceaccounts"],
            "verbs": ["create", "update", "patch", "delete"],
        }
    ],
}


def program(name):
    return ci_program(name, "kubernetes")


def programs():
    """The paths of the control plane's programs, by name."""
    return {name: program(name) for name in PROGRAMS}


class KubectlError(Exception):
    """kubectl failed. The message is what it printed."""


class ControlPlane:
    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self.url = f"https://127.0.0.1:{self.port}"
        self.token = secrets.token_hex(16)  # the administrator's
        self.certificate = folder / "server.crt"
        self.kubeconfig = folder / "admin.kubeconfig"
        self.audit_log = folder / "audit.log"  # has the service accounts' writes, as they arrive
        self._programs = programs()
        self._processes = {}

    async def kubectl(self, *args, input=None):
        """Run kubectl as the administrator, and return what it printed."""
        own = (f"--kubeconfig={self.kubeconfig}", f"--cache-dir={self.folder / 'kubectl'}")
        done = await asyncio.to_thread(
            subprocess.run,
            [self._programs["kubectl"], *own, *map(str, args)],
            input=input or "",
            env=os.environ | {"NO_PROXY": "127.0.0.1"},
            capture_output=True,
            text=True,
            timeout=120,
        )
        if done.returncode:
            raise KubectlError(done.stderr)
        return done.stdout

    def write_kubeconfig(self, file, token, namespace="default"):
        server = {"server": self.url, "certificate-authority": str(self.certificate)}
        context = {"cluster": "test", "user": "test", "namespace": namespace}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": "test",
            "clusters": [{"name": "test", "cluster": server}],
            "users": [{"name": "test", "user": {"token": token}}],
            "contexts": [{"name": "test", "context": context}],
        }
        file.write_text(json.dumps(config))

    async def start(self):
        make_certificate(self.certificate)
        account_key, tokens = self.folder / "accounts.key", self.folder / "tokens.csv"
        account_key.write_bytes(
            ec.generate_private_key(ec.SECP256R1()).private_bytes(
                Encoding.PEM, PrivateFormat.TraditionalOpenSSL, NoEncryption()
            )
        )
        tokens.write_text(f"{self.token},admin,admin,system:masters\n")
        self.write_kubeconfig(self.kubeconfig, self.token)
        self.audit_log.touch()
        (audit_policy := self.folder / "audit.json").write_text(json.dumps(AUDIT_POLICY))
        etcd, peers = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        self._launch(
            "etcd",
            data_dir=self.folder / "etcd",
            unsafe_no_fsync="true",
            listen_client_urls=etcd,
            advertise_client_urls=etcd,
            listen_peer_urls=peers,
            initial_advertise_peer_urls=peers,
            initial_cluster=f"default={peers}",
        )
        self._launch(
            "kube-apiserver",
            etcd_servers=etcd,
            bind_address="127.0.0.1",
            advertise_address="127.0.0.1",
            secure_port=self.port,
            endpoint_reconciler_type="none",  # the default one refuses a loopback address
            service_cluster_ip_range="10.96.0.0/16",
            cert_dir=self.folder,
            tls_cert_file=self.certificate,
            tls_private_key_file=self.certificate.with_suffix(".key"),
            token_auth_file=tokens,
            authorization_mode="RBAC",
            service_account_issuer=self.url,
            service_account_key_file=account_key,
            service_account_signing_key_file=account_key,
            disable_admission_plugins="TaintNodesByCondition",
            audit_policy_file=audit_policy,
            audit_log_path=self.audit_log,
        )
        await self._wait_for("/readyz")
        client = {"kubeconfig": self.kubeconfig, "leader_elect": "false", "secure_port": 0}
        self._launch("kube-scheduler", **client)
        self._launch(
            "kube-controller-manager",
            **client,
            controllers="*,-node-lifecycle-controller",  # a test's node sends no heartbeats
            kube_api_qps=200,
            root_ca_file=self.certificate,
            service_account_private_key_file=account_key,
            flex_volume_plugin_dir=self.folder / "plugins",
        )
        # A controller makes this account, and no pod is admitted before.
        await self._wait_for("/api/v1/namespaces/default/serviceaccounts/default")

    def stop(self):
        for process in self._processes.values():
            process.kill()
            process.wait()

    def _launch(self, name, **flags):
        options = [f"--{flag.replace('_', '-')}={value}" for flag, value in flags.items()]
        # On Linux, the program also ends when the test run is killed.
        wrapper = ["setpriv", "--pdeathsig", "KILL"] if shutil.which("setpriv") else []
        with (self.folder / f"{name}.log").open("w") as log:
            self._processes[name] = subprocess.Popen(
                [*wrapper, self._programs[name], *options],
                env={"PATH": os.environ["PATH"], "GOGC": "200"},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    async def _wait_for(self, path):
        async def answers():
            for name, process in self._processes.items():
                assert process.poll() is None, (self.folder / f"{name}.log").read_text()[-3000:]
            with suppress(httpx.TransportError):
                return (await http.get(self.url + path)).is_success

        async with httpx.AsyncClient(
            verify=ssl.create_default_context(cafile=self.certificate),
            headers={"Authorization": f"Bearer {self.token}"},
            trust_env=False,
        ) as http:
            await eventually(answers, START_SECONDS)


@asynccontextmanager
async def running_control_plane(folder):
    control_plane = ControlPlane(folder)
    try:
        await control_plane.start()
        yield control_plane
    finally:
        control_plane.stop()
