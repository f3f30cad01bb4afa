"""Expect: what each reading would be, given the clock and the other columns, by fits that never saw it."""
