"""The entry point of a local instance's runner, and of the first process in its sandbox."""

import sys

from services.common.startup import begin_quick_start, end_quick_start

if __name__ == "__main__":
    begin_quick_start()
    if "inside" in sys.argv:
        from services.adapters.backends.local.inside import main
    else:
        from services.adapters.backends.local.runner import main

    end_quick_start()
    main()
