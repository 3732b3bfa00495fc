"""What each forked `roost` starts with."""

import gc
import sys
from importlib import import_module

from services.common.startup import begin_quick_start

sys.dont_write_bytecode = False  # or each would compile what it loads later
begin_quick_start()
for module in ("tests.support.forks", "roost.cli", "roost.server", "asyncpg", "uvloop"):
    import_module(module)
gc.freeze()
