"""The steps of a run as Prefect tasks, with events and artifacts. Only this package imports Prefect."""
