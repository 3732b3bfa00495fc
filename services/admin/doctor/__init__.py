"""The checks of `roost doctor`. None changes anything, so all can run beside a server."""
