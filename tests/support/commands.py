"""Subcommands of `roost`, run with a server's settings."""

import asyncio
import subprocess


async def roost(server, *arguments, code=0, **environment):
    """What the command printed."""
    done = await asyncio.to_thread(
        subprocess.run,
        [server.command, *arguments, "--data-dir", server.data_dir],
        env=server.environment | environment,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done.stdout + done.stderr
