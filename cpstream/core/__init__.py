"""The values that all parts share: rows, settings, findings and errors."""
