"""Keep an output folder up to date: its store, its windows, its alerts, and the stages of a run."""
