"""The sections for unattended runs."""

from .section import Section


class S3Config(Section):
    endpoint_url: str | None = None
    """The address of an S3-compatible server. Credentials come from the usual AWS variables and files."""


class OperationsConfig(Section):
    """Top-level settings that say how runs are operated, and that no stored model keeps."""

    storage: str = "out"
    """A folder or `s3://bucket/prefix` for everything that Shelfcast writes."""
    s3: S3Config = S3Config()
    """How to reach S3."""
