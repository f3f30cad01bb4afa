"""Find a series' cycles, take them out, and tell when one of them changes."""

from cpstream.engine.cycles.removal import Change, Cycles, find_cycles

__all__ = ["Change", "Cycles", "find_cycles"]
