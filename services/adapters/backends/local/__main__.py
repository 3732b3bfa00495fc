"""The entry point of a local instance's runner process."""

from services.common.startup import begin_quick_start, end_quick_start

if __name__ == "__main__":
    begin_quick_start()
    from services.adapters.backends.local.runner import main

    end_quick_start()
    main()
