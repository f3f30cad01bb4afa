"""From rows to tables, a window at a time. Pure functions: nothing here reads or writes a file.

Times choose *edges* (grid.py). The rows between two edges, with a margin, are a *window*. A *tile* is the
rows whose breaks two neighbouring windows decide, and it remembers the times that it depends on, so that
new rows show which tiles are stale (staleness.py). Breaks cut tiles into *pieces*, each with the *moments*
of its columns. The tables follow from the pieces alone (tables.py). A growing series'
newest rows are not searched while they are quiet (tails.py).
"""
