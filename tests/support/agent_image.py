"""The agent's image as a pod runs it, made of this machine's programs instead of a built image.

The entry point, sshd config and probe are the real ones, and the Dockerfile's own ENTRYPOINT and
ENV start them. They run as user 1000 in private mount, process and network namespaces, so the
machine is left as it was and the fixed ports are free.
"""

import asyncio
import json
import os
import re
import secrets
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import asynccontextmanager, closing, suppress
from pathlib import Path

import psutil
import pytest

from services.adapters.npm import NODE_HOME
from services.adapters.openclaw.config import GATEWAY_TOKEN_VARIABLE
from services.adapters.openclaw.installer import OpenClawInstaller
from services.adapters.openclaw.package import process_environment
from services.adapters.openclaw.plugins import PLUGINS_VOLUME, files_of_plugin
from services.adapters.ssh.connection import SshIdentity
from services.adapters.ssh.keys import generate_private_key, public_key_of
from services.common.quantities import Resources
from tests.support.programs import require_program
from tests.support.waiting import eventually

IMAGE_SOURCE = Path(__file__).parents[2] / "deploy" / "agent"
AGENT_ID = 1000
SSH_PORT = 2222
VOLUMES = (
    *("tmp", "home/agent", "home/linuxbrew/.linuxbrew"),
    *("data/state", "data/workspace", "data/browser"),
)

_TOOLS_PATH = "/usr/sbin:/usr/bin:/sbin:/bin"
_IS_ROOT = os.geteuid() == 0
# Anyone else is root in a user namespace while mounting, and the agent in a second one inside it.
_UNSHARE = ["unshare"] if _IS_ROOT else ["unshare", "--map-root-user"]
_NSENTER = ["nsenter"] if _IS_ROOT else ["nsenter", "--user", "--preserve-credentials"]
_NAMESPACES = ["--mount", "--net", "--pid", "--kill-child"]
_AS_AGENT = (
    f"setpriv --reuid {AGENT_ID} --regid {AGENT_ID} --clear-groups --bounding-set -all"
    " --no-new-privs --pdeathsig KILL"
    if _IS_ROOT
    else f"unshare --map-user {AGENT_ID} --map-group {AGENT_ID} setpriv --no-new-privs"
).split()

_HOST_FOLDERS = ("usr", "bin", "sbin", "lib", "lib64", "etc/alternatives")
_HOST_FOLDERS += ("etc/chromium.d", "etc/fonts")
_DEVICES = ("null", "zero", "random", "urandom", "tty")
_ETC = {
    "passwd": f"agent:*:{AGENT_ID}:{AGENT_ID}::/home/agent:/bin/bash\n",
    # sshd gives a terminal to the group tty, which a user namespace does not have.
    "group": f"agent:x:{AGENT_ID}:\n" + ("tty:x:5:\n" if _IS_ROOT else ""),
    "hosts": "127.0.0.1 localhost\n",
}
_SEND_NEW_SOCKET = (
    "import socket; new = socket.socket();"
    "socket.send_fds(socket.socket(fileno=0), [b'.'], [new.fileno()])"
)


def instructions(dockerfile, keyword):
    """The arguments of each instruction of one kind."""
    return re.findall(rf"^{keyword} (.*)", dockerfile.read_text().replace("\\\n", ""), re.MULTILINE)


def assignments(dockerfile, keyword):
    """What a Dockerfile's ENV or ARG instructions set."""
    words = shlex.split(" ".join(instructions(dockerfile, keyword)))
    return dict(word.split("=", 1) for word in words)


async def install_openclaw(cache_dir):
    """The npm prefix of the real OpenClaw."""
    installer = OpenClawInstaller(cache_dir)
    await installer.install()
    return Path(installer.command[-1]).parents[2]


class AgentContainer:
    """`openclaw` is the real one's npm prefix, or the text of a script that stands in for it."""

    def __init__(self, folder, openclaw, *, config="{}", environment=None, ssh_dir="etc/roost/ssh"):
        _require_machine()
        self.root = folder / "root"
        self.gateway_token = secrets.token_hex(16)
        self.host_key = generate_private_key()
        self.identity = self.new_identity()
        self.process = None
        self._log_file, self._errors_file = folder / "stdout", folder / "stderr"
        self._ssh_dir = ssh_dir
        self._environment = {
            **assignments(IMAGE_SOURCE / "Dockerfile", "ENV"),
            **process_environment(Resources()),
            GATEWAY_TOKEN_VARIABLE: self.gateway_token,
            "AGENT_DESKTOP": "off",
            **(environment or {}),
        }
        self._mounts = {}
        umask = os.umask(0o022)
        try:
            self._lay_out_image(openclaw)
        finally:
            os.umask(umask)
        self.set_config(config)
        plugin = {f"companion/{name}": text for name, text in files_of_plugin("companion").items()}
        _project(self.root / PLUGINS_VOLUME.lstrip("/"), **plugin)
        self.authorize(self.identity)

    @property
    def log(self):
        return self._log_file.read_text()

    @property
    def errors(self):
        return self._errors_file.read_text()

    def new_identity(self):
        return SshIdentity(generate_private_key(), public_key_of(self.host_key))

    def authorize(self, *identities):
        keys = "".join(f"{public_key_of(identity.client_key)}\n" for identity in identities)
        _project(self.root / self._ssh_dir, host_key=self.host_key, authorized_keys=keys)

    def set_config(self, text):
        _project(self.root / "etc/openclaw", **{"openclaw.json": text})

    def start(self, command=None):
        [entrypoint] = instructions(IMAGE_SOURCE / "Dockerfile", "ENTRYPOINT")
        command = command or json.loads(entrypoint)
        script = "\n".join([*self._mount_commands(), 'exec "$@"'])
        with self._log_file.open("a") as log, self._errors_file.open("a") as errors:
            self.process = subprocess.Popen(
                [
                    *("setpriv", "--pdeathsig", "KILL", *_UNSHARE, *_NAMESPACES),
                    *("sh", "-ec", script, "sh", *self._as_agent(*command)),
                ],
                cwd=self.root,
                env={"PATH": _TOOLS_PATH},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=errors,
            )

    async def wait_for_log(self, text, timeout=30):
        await eventually(lambda: self.process.poll() is not None or text in self.log, timeout)
        assert text in self.log, self.log + self.errors

    async def wait_until_ready(self, timeout=180):
        async def is_ready():
            assert self.process.poll() is None, self.log + self.errors
            return (await self.run("agent-probe", "ready")).returncode == 0

        await self.wait_for_log("Server listening on")
        await eventually(is_ready, timeout)

    async def exit_code(self):
        await eventually(lambda: self.process.poll() is not None)
        return self.process.returncode

    @property
    def init(self):
        """The container's first process, which is where a runtime sends its signals."""
        [init] = psutil.Process(self.process.pid).children()
        return init

    async def run(self, *command):
        """Run a command as `kubectl exec` or a probe would."""
        namespaces = ("--mount", "--net", f"--pid=/proc/{self.process.pid}/ns/pid_for_children")
        return await self._enter(*namespaces, *self._as_agent(*command))

    async def new_socket(self):
        """A socket in the container's network."""
        ours, theirs = socket.socketpair()
        with ours, theirs:
            sent = await self._enter("--net", sys.executable, "-c", _SEND_NEW_SOCKET, stdin=theirs)
            assert sent.returncode == 0, sent.stderr
            _, [descriptor], _, _ = socket.recv_fds(ours, 1, 1)
        sock = socket.socket(fileno=descriptor)
        sock.setblocking(False)
        return sock

    @asynccontextmanager
    async def dial(self, port=SSH_PORT):
        with await self.new_socket() as sock:
            await asyncio.get_running_loop().sock_connect(sock, ("127.0.0.1", port))
            yield sock

    @asynccontextmanager
    async def lend_port(self, port):
        """Let the container reach one port of this machine's loopback, under the same number."""

        async def relay(reader, writer):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
            await asyncio.gather(_copy(reader, far_writer), _copy(far_reader, writer))

        listener = await self.new_socket()
        listener.bind(("127.0.0.1", port))
        with closing(await asyncio.start_server(relay, sock=listener)):
            yield

    def close(self):
        if self.process and self.process.poll() is None:
            self.process.kill()  # and with it the whole process namespace
            self.process.wait()

    def _as_agent(self, *command):
        variables = [f"{name}={value}" for name, value in self._environment.items()]
        return [*_AS_AGENT, "env", "-i", "--chdir", "/home/agent", *variables, *command]

    async def _enter(self, *arguments, stdin=subprocess.DEVNULL):
        return await asyncio.to_thread(
            subprocess.run,
            [*_NSENTER, "--target", str(self.process.pid), *arguments],
            env={"PATH": _TOOLS_PATH, "LD_LIBRARY_PATH": os.environ.get("LD_LIBRARY_PATH", "")},
            stdin=stdin,
            capture_output=True,
            text=True,
            timeout=60,
        )

    def _lay_out_image(self, openclaw):
        root = self.root
        programs = root / "opt/local/bin"
        shutil.copytree(IMAGE_SOURCE, root / "opt/agent")
        for path in (root / "opt/agent", *(root / "opt/agent").iterdir()):
            path.chmod(0o755)
        projected = ("etc/openclaw", PLUGINS_VOLUME.lstrip("/"), self._ssh_dir)
        for folder in (programs, "dev/pts", "proc", *projected, *VOLUMES):
            (root / folder).mkdir(parents=True)
        for name, text in _ETC.items():
            (root / "etc" / name).write_text(text)
        for volume in VOLUMES:
            _give_to_group(root / volume, 0o2777 if volume in ("tmp", "home/agent") else 0o2775)

        for name in _HOST_FOLDERS:
            if (folder := Path("/", name)).is_symlink():
                (root / name).symlink_to(folder.readlink())
            elif folder.exists():
                self._mounts[name] = folder
        self._mounts["usr/local"] = programs.parent
        self._lay_out_node(programs)
        self._copy_config_files()
        (programs / "agent-probe").symlink_to("/opt/agent/agent-probe")
        if isinstance(openclaw, Path):
            self._mounts["opt/openclaw"] = openclaw
            (programs / "openclaw").symlink_to("/opt/openclaw/node_modules/openclaw/openclaw.mjs")
        else:
            (programs / "openclaw").write_text(openclaw)
            (programs / "openclaw").chmod(0o755)
        for name in self._mounts:
            if not (root / name).exists():
                (root / name).mkdir(parents=True)
        for device in _DEVICES:
            (root / "dev" / device).touch()
        (root / "dev/ptmx").symlink_to("pts/ptmx")
        (root / "dev/fd").symlink_to("/proc/self/fd")

    def _lay_out_node(self, programs):
        """The wheel's files, and the links that the Dockerfile makes to them."""
        own = self.root / "opt/node/bin"
        shutil.copytree(NODE_HOME / "bin", own, ignore=shutil.ignore_patterns("node"))
        (own / "node").touch()
        self._mounts |= {f"opt/node/{name}": NODE_HOME / name for name in ("bin/node", "lib")}
        commands = " ".join(instructions(IMAGE_SOURCE / "Dockerfile", "RUN"))
        for target, folder, name in re.findall(r"ln -sf? (/opt/node/\S+) (\S+)/(\S+)", commands):
            link = {"/opt/node/bin": own, "/usr/local/bin": programs}[folder] / name
            link.unlink(missing_ok=True)
            link.symlink_to(target)

    def _copy_config_files(self):
        for instruction in instructions(IMAGE_SOURCE / "Dockerfile", "COPY"):
            option, *sources, target = instruction.split()
            if option == "--chmod=644":
                (folder := self.root / target.lstrip("/")).mkdir(parents=True, exist_ok=True)
                for source in sources:
                    shutil.copyfile(IMAGE_SOURCE.parents[1] / source, folder / Path(source).name)

    def _mount_commands(self):
        root = shlex.quote(str(self.root))
        yield "ip link set lo up"
        yield f"mount --bind {root} {root}; cd {root}"
        for name, source in self._mounts.items():
            yield f"mount --bind -o ro {shlex.quote(str(source))} {name}"
        for volume in VOLUMES:
            yield f"mount --bind {volume} {volume}"
        for device in _DEVICES:
            yield f"mount --bind /dev/{device} dev/{device}"
        yield f"mount -t devpts -o ptmxmode=666,mode=620{',gid=5' * _IS_ROOT} devpts dev/pts"
        yield "mount -t proc proc proc"
        yield "pivot_root . .; umount --lazy .; cd /"
        yield "mount -o remount,bind,ro /"


def _require_machine():
    for program in ("sshd", "tini", "curl", "ip", "unshare", "nsenter", "setpriv", "pivot_root"):
        require_program(program)
    trial = subprocess.run([*_UNSHARE, *_NAMESPACES, "true"], capture_output=True, text=True)
    if trial.returncode:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up(f"this user may not make namespaces: {trial.stderr}")


def _project(folder, **files):
    """Swap all the files at once, as the kubelet does with a Secret or a ConfigMap."""
    superseded = list(folder.glob("..version-*"))
    version = folder / f"..version-{secrets.token_hex(4)}"
    version.mkdir()
    _give_to_group(version, 0o2755)
    _give_to_group(folder, 0o3777)
    for name, text in files.items():
        (version / name).parent.mkdir(exist_ok=True)
        _give_to_group((version / name).parent, 0o2755)
        (version / name).write_text(text)
        # sshd refuses a group-readable host key that is its own user's.
        _give_to_group(version / name, 0o440 if _IS_ROOT else 0o400)
        if not (folder / (top := name.partition("/")[0])).is_symlink():
            (folder / top).symlink_to(f"..data/{top}")
    (folder / "..next").symlink_to(version.name)
    (folder / "..next").replace(folder / "..data")
    # OpenClaw watches the file behind the link, and notices a swap only when that file goes.
    for old in superseded:
        shutil.rmtree(old)


def _give_to_group(path, mode):
    """As `fsGroup` does: root stays the owner."""
    if _IS_ROOT:
        os.chown(path, 0, AGENT_ID)
    path.chmod(mode)


async def _copy(reader, writer):
    with closing(writer), suppress(ConnectionError):
        while data := await reader.read(1 << 16):
            writer.write(data)
            await writer.drain()
