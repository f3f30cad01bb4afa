"""From a series' rows to its breaks: clean, expect, segment, judge and describe."""
