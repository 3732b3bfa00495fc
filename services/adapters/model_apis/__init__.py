"""The wire formats of the model APIs that the gateway carries, and the vendors that serve them."""
