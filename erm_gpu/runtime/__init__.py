"""Where work runs and where blocks are kept: memory budgets, disk, threads, devices and workers."""
