from tests.databases import postgres, postgres_server  # noqa: F401
