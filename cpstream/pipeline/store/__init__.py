"""What an output folder holds: its state, its rows and its tables. docs/operating.md has the layout."""
