"""Digests of a fit's files, since a damaged coefficient would still give a forecast."""

import hashlib
import json
from pathlib import Path

SEAL = "sha256.json"


def seal(folder: Path) -> None:
    for each in (folder, *(path for path in folder.rglob("*") if path.is_dir())):
        (each / SEAL).write_text(json.dumps(_digests(each), indent=1))


def verify(folder: Path) -> Path:
    """`folder`, if the files directly in it are as they were sealed."""
    sealed, found = json.loads((folder / SEAL).read_bytes()), _digests(folder)
    if damaged := [name for name, digest in sealed.items() if found.get(name) != digest]:
        raise ValueError(f"{damaged[0]} is damaged or missing")
    return folder


def _digests(folder: Path) -> dict[str, str]:
    files = (path for path in sorted(folder.iterdir()) if path.is_file() and path.name != SEAL)
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}
