"""A file with given content, in the test's own folder."""

from pathlib import Path


def save(content):
    path = Path("data.csv")
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
