from tests.buckets import aws_home, bucket, s3_server  # noqa: F401
from tests.databases import postgres, postgres_server  # noqa: F401
from tests.inbox import inbox  # noqa: F401
