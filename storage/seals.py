"""Seal a folder with its files' checksums, so that a corrupt model or payment is never used."""

import hashlib
import json
from pathlib import Path

SEAL = "sha256.json"


def write_checksums(folder: Path) -> None:
    """Write the digests of the files in a folder, and do likewise in each folder below it."""
    for each in (folder, *(path for path in folder.rglob("*") if path.is_dir())):
        (each / SEAL).write_text(json.dumps(_digests(each), indent=1))


def verify(folder: Path) -> Path:
    """Return `folder`, or raise ValueError if a file directly in it has changed since its seal."""
    sealed, found = json.loads((folder / SEAL).read_bytes()), _digests(folder)
    if damaged := [name for name, digest in sealed.items() if found.get(name) != digest]:
        raise ValueError(f"{damaged[0]} is damaged or missing")
    return folder


def verify_all(folder: Path) -> Path:
    """Return `folder`, having verified it and every sealed folder below it."""
    folder = Path(folder)  # on a store, this is the local copy that will be read
    for seal in verify(folder).glob(f"*/**/{SEAL}"):
        verify(seal.parent)
    return folder


def short_digest(text: str) -> str:
    """Return the first 16 hexadecimal digits of a text's SHA-256 digest."""
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def digest_of(path: Path) -> str:
    """Return the SHA-256 digest of a file, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest_of_folder(folder: Path) -> str:
    """Return a short digest of all the files below a folder, less their seals."""
    folder = Path(folder)
    digests = [_digests(each) for each in (folder, *sorted(folder.rglob("*"))) if each.is_dir()]
    return short_digest(json.dumps(digests))


def _digests(folder: Path) -> dict[str, str]:
    files = (path for path in sorted(folder.iterdir()) if path.is_file() and path.name != SEAL)
    return {path.name: digest_of(path) for path in files}
