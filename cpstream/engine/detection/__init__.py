"""From rows and settings to explained breaks."""
