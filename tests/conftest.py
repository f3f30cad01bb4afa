from tests.buckets import aws_home, bucket, s3_server  # noqa: F401
from tests.databases import database, postgres, postgres_server, sqlite  # noqa: F401
from tests.inbox import inbox  # noqa: F401

# Workers take the files in order. These take longest, and one that began last would leave the others idle.
LONG = (
    "flows/",
    "pipeline/job/test_same_result",
    "engine/models/test_contract",
    "io/sources/",
    "io/storage/test_s3",
    "pipeline/job/",
    "ui/report/",
)


def pytest_collection_modifyitems(items):
    items.sort(
        key=lambda item: [*(item.nodeid.startswith(f"tests/{name}") for name in LONG), True].index(True)
    )
