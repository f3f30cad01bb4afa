"""What an output folder holds: its state, its rows and its tables. docs/operating.md describes the layout."""
