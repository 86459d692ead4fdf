"""Paths on an S3 store. They are universal-pathlib's, over s3fs, with three changes.

- A fault is always an error. fsspec would take some for a missing file, and so for an empty lake.
- Any library can read one, since `os.fspath` gives a copy on this machine.
- A file or folder is uploaded from a draft, by `storage.files.atomic_write`.
"""

import hashlib
import os
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self, cast

from botocore.exceptions import BotoCoreError
from cachetools.func import ttl_cache
from s3fs import S3FileSystem
from upath.implementations.cloud import S3Path

from storage.errors import StoreError

COPY_SECONDS = 3600  # a copy that has not been read for this long is deleted


class StrictFileSystem(S3FileSystem):  # type: ignore[misc]
    """s3fs, whose every fault but a missing key is a `StoreError`."""

    async def _call_s3(self, method: str, *args: Any, **kwargs: Any) -> Any:
        try:
            answer = await super()._call_s3(method, *args, **kwargs)
        except (OSError, BotoCoreError) as error:
            # Only a code is quoted, since a store's message may hold the access key.
            refusal = getattr(error.__cause__, "response", None) or {}
            code = refusal.get("Error", {}).get("Code", type(error).__name__)
            if code in ("404", "NoSuchKey"):
                raise
            raise StoreError(kwargs.get("Bucket", ""), code) from None
        if refused := answer.get("Errors"):  # s3fs does not look whether each deletion was made
            raise StoreError(kwargs["Bucket"], refused[0]["Code"])
        return answer

    async def _find(self, path: str, maxdepth: int | None = None, **kwargs: Any) -> Any:
        # One listing serves a pattern of any depth, in place of a request for each folder.
        return await super()._find(path, **kwargs)

    async def _isfile(self, path: str) -> bool:
        with suppress(FileNotFoundError):
            return bool((await self._info(path))["type"] == "file")
        return False


class StorePath(S3Path):
    """A file or folder on a store. Its option `copies` is a folder on this machine."""

    __slots__ = ()

    def __new__(cls, *_: Any, **__: Any) -> Self:
        return object.__new__(cls)  # UPath would choose its own class for the protocol

    @classmethod
    def _fs_factory(cls, urlpath: str, protocol: str, storage_options: Mapping[str, Any]) -> Any:
        # Other machines write too, so no listing is remembered.
        retries = {"retries": {"mode": "standard"}}
        return StrictFileSystem(use_listings_cache=False, config_kwargs=retries)

    def __fspath__(self) -> str:
        """Return the path of a copy, to be read. Each version of a file is fetched only once."""
        if not self.is_absolute():
            return str(self)
        drop_old_copies(copies := self.storage_options["copies"])
        info = self.fs.info(self.path)
        files = {self.path: info} if info["type"] == "file" else self._files()
        versions = [(key, each["ETag"], str(each["LastModified"])) for key, each in files.items()]
        copy = copies / hashlib.sha256(repr([self.path, versions]).encode()).hexdigest()[:32]
        if not copy.exists():
            with self._scratch() as draft:
                for key in files:
                    target = draft / self.name / Path(key).relative_to(self.path)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    self.fs.get_file(key, str(target))
                with suppress(OSError):  # another task has just fetched the same
                    draft.rename(copy)
        os.utime(copy)
        return str(copy / self.name)

    def read_bytes(self) -> bytes:
        return cast(bytes, self.fs.cat_file(self.path, max_concurrency=1))  # in one request

    def write_bytes(self, data: Any) -> int:
        self.fs.pipe_file(self.path, data)  # UPath's would write to the copy
        return len(data)

    def write_text(self, data: str, *_: Any, **__: Any) -> int:
        return self.write_bytes(data.encode())

    def mkdir(self, *_: Any, **__: Any) -> None:
        """Do nothing. A store has no folders, and s3fs would make a missing bucket."""

    def files(self) -> list[Self]:
        """Return every file below this folder, in order."""
        return [self.with_segments(key) for key in self._files()]

    def remove(self) -> None:
        """Delete this file or folder, if it exists."""
        with suppress(FileNotFoundError):
            self.fs.rm(self.path, recursive=True)

    def upload(self, source: Path, last: str = "") -> None:
        """Upload a file, or add a folder's files to this one, with the one named `last` last."""
        if source.is_file():
            self.fs.put_file(str(source), self.path)
            return
        files = {path for path in source.rglob("*") if path.is_file()}
        for batch in filter(None, (files - {source / last}, files & {source / last})):
            keys = {str(path): f"{self.path}/{path.relative_to(source)}" for path in batch}
            self.fs.put(list(keys), list(keys.values()))

    @contextmanager
    def replacing(self, last: str) -> Iterator[Path]:
        """Yield a draft path on this machine, and upload it in place of this one."""
        with self._scratch() as scratch:
            yield (draft := scratch / self.name)
            if draft.is_dir():
                self.remove()
            self.upload(draft, last)

    def keeps_versions(self) -> bool:
        """Return whether the bucket has ever been set to keep replaced and deleted files."""
        return "Status" in self.fs.call_s3("get_bucket_versioning", Bucket=self.drive)

    def _files(self) -> dict[str, Any]:
        found = self.fs.find(self.path, detail=True)
        return {key: found[key] for key in sorted(found) if not key.endswith("/")}

    @contextmanager
    def _scratch(self) -> Iterator[Path]:
        # Meter data is personal, so these are closed to other users.
        (copies := self.storage_options["copies"]).mkdir(mode=0o750, parents=True, exist_ok=True)
        with TemporaryDirectory(dir=copies, ignore_cleanup_errors=True) as name:
            yield Path(name)


@ttl_cache(ttl=60)
def drop_old_copies(copies: Path) -> None:
    """Delete the copies that are no longer read. It looks at most once a minute."""
    for copy in copies.glob("*"):
        with suppress(FileNotFoundError):  # another task is doing the same
            if time.time() - copy.stat().st_mtime > COPY_SECONDS:
                shutil.rmtree(copy)
