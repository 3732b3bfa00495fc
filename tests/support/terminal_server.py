"""`roost serve` as someone starts it by hand: with a terminal as its output."""

import os
import re
import subprocess
import threading
from contextlib import suppress


def launch_in_terminal(server):
    """Make `server` print to a terminal. What it prints still reaches its log."""

    def copy(terminal):
        with os.fdopen(terminal, "rb", buffering=0) as source, suppress(OSError):
            while printed := source.read(1 << 16):
                with server.log_file.open("ab") as log:
                    log.write(printed)

    def launch():
        terminal, output = os.openpty()
        command = [server.command, "serve", "--port", str(server.port)]
        with server.log_file.open("a") as log:
            server.process = subprocess.Popen(
                [*command, "--data-dir", server.data_dir],
                env=server.environment,
                cwd=server.log_file.parent,
                stdout=output,
                stderr=log,
            )
        os.close(output)
        threading.Thread(target=copy, args=[terminal], daemon=True).start()

    server.launch = launch
    return server


def link_codes(server):
    return re.findall(r"Open the console: http://\S+/console#code=(\S+)", server.log)
