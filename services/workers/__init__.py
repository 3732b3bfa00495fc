"""The background work that a replica does for the instances whose leases it holds.

It is the top layer, so it may import every other package of `services`. Only this package may
import `chat.running`.
"""
