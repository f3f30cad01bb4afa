"""The default search of the models that have a level and no more: `mean` and `copy_number`."""
