"""Describe: what changed at a break, in the units of the data and the words of an operator."""
