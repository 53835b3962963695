"""Write files so that a crash or a full disk leaves the earlier ones whole."""

import os
import shutil
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from cpgd.runner.errors import RunError

# A path is a file to copy. A function gets a UTF-8 stream for a name in `TEXT`, else a binary one.
Content = str | bytes | Path | Callable[[IO[Any]], object]
TEXT = (".csv", ".json", ".yaml", ".yml", ".html", ".md", ".txt")


def _write(content: Content, stream: IO[Any]) -> None:
    binary = getattr(stream, "buffer", stream)
    if isinstance(content, Path):
        with content.open("rb") as original:
            shutil.copyfileobj(original, binary)
    elif isinstance(content, str):
        binary.write(content.encode())
    elif isinstance(content, bytes):
        binary.write(content)
    else:
        content(stream)


def _write_file(path: Path, content: Content, text: bool) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "w", encoding="utf-8", newline="") if text else open(path, "wb") as file:
        _write(content, file)
        file.flush()
        os.fsync(file.fileno())


def write_files(folder: Path, files: Mapping[str, Content], remove: Iterable[str] = ()) -> None:
    """Write every file in full under a hidden name. Only then remove, and rename in order."""
    paths = [folder / name for name in files]
    drafts = {path: path.with_name(f".{path.name}.draft") for path in paths}
    path = folder  # the one being written, for a message
    try:
        with ThreadPoolExecutor(2) as pool:  # one file is formatted while another goes to disk
            jobs = {
                path: pool.submit(_write_file, drafts[path], content, path.name.endswith(TEXT))
                for path, content in zip(paths, files.values(), strict=True)
            }
            for path in paths:
                jobs[path].result()
        for name in remove:
            (folder / name).unlink(missing_ok=True)
        for path, draft in drafts.items():
            os.replace(draft, path)
    except OSError as error:
        cause = f"cannot write {path}: {error.strerror or error}; earlier files are unchanged"
        raise RunError(cause) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
