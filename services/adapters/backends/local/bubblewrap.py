"""Runs a command in bubblewrap, where it sees only programs and the folders that it is given."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import models
import services
from services.adapters.npm import NODE_HOME

USER_ID = 1000
PROBE_SECONDS = 20
SOURCE_ROOT = Path(services.__file__).parent.parent
CERTIFICATE_VARIABLES = ("NODE_EXTRA_CA_CERTS", "SSL_CERT_FILE", "SSL_CERT_DIR")

_SYSTEM_FOLDERS = ("/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64")
# What programs need of /etc. The rest of it can hold the machine's secrets.
_SYSTEM_SETTINGS = (
    *("alternatives", "ca-certificates", "crypto-policies", "fonts", "ld.so.cache", "localtime"),
    *("mime.types", "os-release", "pki/ca-trust", "pki/tls/certs", "protocols", "services"),
    *("ssl/cert.pem", "ssl/certs", "ssl/openssl.cnf", "terminfo"),
)
_APPARMOR_SWITCH = Path("/proc/sys/kernel/apparmor_restrict_unprivileged_userns")
_DEBIAN_SWITCH = Path("/proc/sys/kernel/unprivileged_userns_clone")


class Bubblewrap:
    """Finds out whether the sandbox works on this machine, and builds its command lines."""

    def __init__(self, openclaw: Sequence[str], data_dir: Path, *, is_enabled: bool) -> None:
        self.problem: str | None = "It has not been tried."  # with what mends it
        self._openclaw = openclaw
        self._data_dir = data_dir
        self._is_enabled = is_enabled
        self._program = "bwrap"
        self._optional: list[str] = []

    def probe(self) -> str | None:
        """Try the sandbox, unless it has worked before, and return what is wrong. This blocks."""
        if self.problem:
            self.problem = self._find_problem()
        return self.problem

    def command(self, *mounts: str | Path, openclaw: Sequence[str] = ()) -> list[str]:
        """Return the start of a command line, to which the sandboxed command is appended.

        `openclaw` is the command of the release that it is to see, if not the default one.
        """
        arguments = [
            self._program,
            *("--unshare-all", "--unshare-user", *self._optional),
            *("--uid", USER_ID, "--gid", USER_ID, "--hostname", "instance", "--cap-drop", "ALL"),
            *("--new-session", "--die-with-parent", "--proc", "/proc", "--dev", "/dev"),
            *mounts,  # first, since a program can lie in a folder such as /tmp
            *self._programs(openclaw or self._openclaw),
            # Both are in memory, where no limit would see what is written.
            *("--remount-ro", "/dev", "--remount-ro", "/", "--"),
        ]
        return list(map(str, arguments))

    def _programs(self, openclaw: Sequence[str]) -> Iterator[str | Path]:
        visible = []
        for path in map(Path, _SYSTEM_FOLDERS):
            if path.is_symlink():
                yield from ("--symlink", path.readlink(), path)
            elif path.exists():
                yield from ("--ro-bind", path, path)
            visible.append(path)
        settings = (Path("/etc", name) for name in _SYSTEM_SETTINGS)
        for path in (*settings, *self._own_programs(openclaw)):
            if path.exists() and not any(map(path.is_relative_to, visible)):
                yield from ("--ro-bind", path, path)
                visible.append(path)
        for path in visible:  # the data folder may lie within any of them
            if (real := self._data_dir.resolve()).is_relative_to(path.resolve()):
                hidden = path.resolve() if path.is_symlink() else path
                hidden /= real.relative_to(path.resolve())
                yield from ("--tmpfs", hidden, "--remount-ro", hidden)

    def _own_programs(self, openclaw: Sequence[str]) -> Iterator[Path]:
        """Python, Roost's source, Node and OpenClaw, wherever they are installed."""
        interpreter = Path(sys.executable)
        prefixes: list[str | Path] = [
            sys.prefix,
            sys.base_prefix,
            interpreter.resolve().parent.parent,
        ]
        if interpreter.is_symlink():
            prefixes.append((interpreter.parent / interpreter.readlink()).parent.parent)
        for prefix in prefixes:
            parts = ("bin", "lib", "lib64", "pyvenv.cfg")
            yield from (Path(os.path.normpath(Path(prefix, part))) for part in parts)
        yield from (Path(package.__path__[0]) for package in (services, models))
        yield NODE_HOME
        for word in map(Path, openclaw):
            if word.is_absolute():
                packages = [path for path in word.resolve().parents if path.name == "node_modules"]
                yield from (*packages[-1:], word)
        yield from (Path(os.environ[name]) for name in CERTIFICATE_VARIABLES if os.getenv(name))

    def _find_problem(self) -> str | None:
        if not self._is_enabled:
            return "ROOST_SANDBOX is off. Unset it."
        if sys.platform != "linux":
            return (
                "The sandbox needs Linux. Run Roost in a Linux virtual machine, or on Kubernetes."
            )
        if (program := shutil.which("bwrap")) is None:
            return f"bubblewrap is not installed. Run: {_install_command()}"
        self._program = program
        try:
            has_option = "--disable-userns" in _run(program, "--help").stdout
            self._optional = ["--disable-userns"] if has_option else []
            tried = _run(*self.command(), "true")
        except (OSError, subprocess.TimeoutExpired) as error:
            return f"bubblewrap does not run: {error}. Run: {_install_command()}"
        if tried.returncode == 0:
            return None
        cause = tried.stderr.strip().rpartition("\n")[2].rstrip(".")
        return f"bubblewrap cannot make a sandbox here ({cause}). {_namespace_advice()}"


def _run(*command: str) -> subprocess.CompletedProcess[str]:
    environment = {"PATH": os.defpath}
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=PROBE_SECONDS
    )


def _install_command() -> str:
    managers = {"dnf": "dnf install", "pacman": "pacman -S", "apk": "apk add"}
    install = next((words for name, words in managers.items() if shutil.which(name)), "apt install")
    return f"sudo {install} bubblewrap"


def _namespace_advice() -> str:
    if any(Path(marker).exists() for marker in ("/.dockerenv", "/run/.containerenv")):
        return "A container's runtime must allow user namespaces. Or run Roost outside it."
    for switch, blocking, allowing in ((_APPARMOR_SWITCH, "1", 0), (_DEBIAN_SWITCH, "0", 1)):
        if switch.exists() and switch.read_text().strip() == blocking:
            return f"Allow user namespaces with: sudo sysctl kernel.{switch.name}={allowing}"
    return "Allow user namespaces with: sudo sysctl user.max_user_namespaces=15000"
