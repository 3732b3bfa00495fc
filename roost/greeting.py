"""What `roost serve` prints once it takes requests."""

import ipaddress
import socket
import sys

from roost.assembly import Running
from roost.data_dir import DataDir
from roost.settings import Settings
from services.access.tokens import LINK_CODE_LIFETIME
from services.admin.setup import ADMIN_USERNAME, link_code_for_first_admin


async def greeting(
    listener: socket.socket, settings: Settings, data: DataDir, running: Running
) -> str:
    """Say where Roost is and how to sign in. Secrets go only to a terminal, never to a log file."""
    host, port = listener.getsockname()[:2]
    address, is_terminal = ipaddress.ip_address(host), sys.stdout.isatty()
    listening_at = f"http://{f'[{host}]' if address.version == 6 else host}:{port}"
    origin = f"http://localhost:{port}" if address.is_unspecified else listening_at
    console = f"{settings.public_url or origin}/console"

    # A container's terminal is logged, so a server beyond loopback gives a link only at first.
    gives_link = is_terminal and (address.is_loopback or running.is_first_start)
    if code := gives_link and await link_code_for_first_admin():
        minutes = LINK_CODE_LIFETIME.seconds // 60
        lines = [f"Open the console: {console}#code={code}"]
        lines.append(f"This link signs you in once, within {minutes} minutes.")
    else:
        lines = [f"Open the console: {console}"]

    password_file = data.admin_password_file
    if running.is_first_start and is_terminal:
        lines.append(f"Sign in as {ADMIN_USERNAME}, with the password {data.admin_password()}")
        lines.append(f"It is also in {password_file}")
    elif password_file.exists():
        lines.append(f"Sign in as {ADMIN_USERNAME}, with the password in {password_file}")
    lines += ("", "For programs and GraphiQL:", f"Roost is at {listening_at}/graphql")
    if running.sandbox_notice:
        lines += ("", "Agents run without a sandbox, as this OS user.", running.sandbox_notice)
    return "\n".join(("", *(f"  {line}".rstrip() for line in lines), ""))
