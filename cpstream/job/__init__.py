"""The steps of a run, as plain functions. Start at run.py.

    listing, agreement   which partitions there are, and the settings that hold
    intake               store their rows (reading), and keep the books on them (ledger)
    update               search the stale tiles (planning, searching), and make the tables (assembly)
    outbox               commit, and then announce

Workers (feed.py) carry out reading, searching and assembly in batches: threads, or Prefect's tasks.
"""
