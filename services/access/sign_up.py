"""The special values of the settings ROOST_SIGN_UP and ROOST_SIGN_UP_WORKSPACE."""

ANYONE = "anyone"
OWN_WORKSPACE = "own"
