"""Building blocks that belong to no domain: errors, input parsing, limits and concurrency.

It is the lowest layer, so it may import `models` and no other package of `services`.
"""
