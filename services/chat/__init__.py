"""Sessions, turns and messages.

What requests call is at the top level. `running` talks to the agent, and `recording` stores what
happened. It may import `agents` and the layers below it.
"""
