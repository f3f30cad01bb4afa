"""A run's stages as plain functions, a file for each. Start at run.py."""
