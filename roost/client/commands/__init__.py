"""One module for each command or group. `roost.client.registry` loads one when it is run."""
