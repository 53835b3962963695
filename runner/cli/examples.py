"""List the bundled scenarios and studies, and copy them out."""

from pathlib import Path

from cpgd.runner.store.folder import writable
from cpgd.scenarios.files.errors import InputError, suggestion
from cpgd.scenarios.format.model import read_model
from cpgd.scenarios.syntax import library
from cpgd.scenarios.syntax.document import Document

KINDS = {"scenario": "Scenarios, for `cpgd run NAME`", "study": "Studies, for `cpgd study NAME`"}


def list_examples() -> str:
    lines = []
    for kind, title in KINDS.items():
        lines.append(f"{title}:")
        for name, path in library.bundled(kind).items():
            lines.append(f"  {name:<18}{Document.read(path).data.get('description', '')}")
    lines.append("`cpgd examples NAME` copies a scenario here to edit, and NAME-study a study.")
    return "\n".join(lines)


def copy_example(name: str) -> str:
    """Copy it here with the files that it reads, and return what to tell the user."""
    scenarios = library.bundled("scenario")
    known = scenarios | {f"{stem}-study": path for stem, path in library.bundled("study").items()}
    if name not in known:
        raise InputError(f"there is no example '{name}'; {suggestion(name, known)}")
    copies = {Path(f"{name}.yaml"): known[name]}
    if name in scenarios:
        sources = read_model(Document.read(known[name]), run_code=False).sources
        for path in [*sources.data.values(), *(path for path, _ in sources.code.values())]:
            copies[path.relative_to(library.FOLDER.absolute())] = path
    for target, source in copies.items():
        if target.exists() and (target.is_dir() or target.read_bytes() != source.read_bytes()):
            raise InputError(f"{target}: a different file is there; move it away first")
    for target, source in copies.items():
        with writable(target):
            target.parent.mkdir(exist_ok=True)
            target.write_bytes(source.read_bytes())
    return "wrote " + ", ".join(map(str, copies))
