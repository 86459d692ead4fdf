"""The workspace: the folder that holds a portfolio's settings, data, models and results."""

import json
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, cast

from filelock import FileLock

from features.calendar import Calendar
from storage.errors import BadInputError
from storage.files import is_on_store, write_text
from storage.settings import (
    NO_OVERRIDES,
    SETTINGS_FILE,
    VARIABLE_PREFIX,
    SettingOverrides,
    Settings,
    find_home,
    load_settings,
)
from storage.shared_rules import ADDED_LATER, SETTINGS, rule_digests

FORMAT_VERSION = 2
FORMAT_FILE = "workspace.json"
# To avoid deadlock, a process that needs several locks takes them in this order.
LOCKS = ("books", "upkeep", "transform", "ingest", "settle", "publish", "registry", "quality")

NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "DBT_SEND_ANONYMOUS_USAGE_STATS": "false",
    "GX_ANALYTICS_ENABLED": "false",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
}
# Set on import, because some of these libraries read them as they are imported.
os.environ.update(NO_TELEMETRY)


@dataclass(frozen=True)
class Workspace:
    """A workspace's folder and settings, with the overrides that it was opened with."""

    home: Path
    settings: Settings
    overrides: SettingOverrides = NO_OVERRIDES

    @classmethod
    def open(
        cls,
        home: str | os.PathLike[str] | None = None,
        *,
        create: bool = False,
        overrides: SettingOverrides = NO_OVERRIDES,
        adopt: bool = False,
    ) -> "Workspace":
        """Return the workspace that `find_home` finds, upgraded if its format is an older one.

        With `adopt`, this machine's rules become those of its store.
        """
        home = find_home(home)
        workspace = cls(home, load_settings(home, overrides), overrides)
        if workspace.settings.store and (home / FORMAT_FILE).exists():
            raise BadInputError(
                f"{home} keeps its data on its disk, so it cannot take the setting store. To move "
                "it, use `flexcast backup`, and `flexcast restore` into a new --home."
            )
        if not (workspace.shared / FORMAT_FILE).is_file():
            if not create:
                raise BadInputError(
                    f"There is no workspace at {workspace.shared}. Start one with "
                    "`flexcast load FOLDER`, or name another with --home or FLEXCAST_HOME."
                )
            workspace._create()
        record = workspace._record()
        if record["format"] < FORMAT_VERSION:
            workspace._upgrade()
        if record["format"] > FORMAT_VERSION:
            raise BadInputError(
                f"{home} has format {record['format']}, and this flexcast reads up to "
                f"{FORMAT_VERSION}. Upgrade flexcast."
            )
        if workspace.settings.store:
            workspace._make_home()
            if not adopt:
                workspace._check_rules(record)
            if adopt or "settings" not in record:
                workspace.write_record()
        return workspace

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.settings.timezone, self.settings.country)

    @cached_property
    def shared(self) -> Path:
        """The folder of what all machines must see: the `store`, or else the workspace's own."""
        if not self.settings.store:
            return self.home
        try:
            from storage.store import StorePath, drop_old_copies
        except ImportError:
            raise BadInputError('Setting store needs `pip install ".[s3]"`.') from None
        drop_old_copies(copies := self.home / "scratch" / "copies")
        return cast(Path, StorePath(self.settings.store.rstrip("/"), protocol="s3", copies=copies))

    @property
    def lake(self) -> Path:
        return self.shared / "lake"

    def environment(self) -> dict[str, str]:
        """Return the variables with which Airflow or a child process opens this same workspace.

        The file's values are left for the child to read, so that a scheduler follows edits to it.
        """
        inherited = {
            name: text
            for name, text in os.environ.items()
            if not (self.overrides.ignore_variables and name.upper().startswith(VARIABLE_PREFIX))
        }
        return inherited | {
            VARIABLE_PREFIX + name.upper(): value if isinstance(value, str) else json.dumps(value)
            for name, value in {**self.overrides.values, "home": str(self.home)}.items()
        }

    def lock(self, name: str) -> AbstractContextManager[Any]:
        """Return a lock between all that use the workspace. It is freed when its holder dies."""
        url = self.settings.database_url
        if self.settings.store and url and url.get_secret_value().startswith("postgresql"):
            from storage.serving.database import advisory_lock

            return advisory_lock(url.get_secret_value(), name)
        return self.file_lock(name)

    def file_lock(self, name: str) -> FileLock:
        """Return a lock between the processes that share this folder."""
        return FileLock(self.home / "locks" / f"{name}.lock")

    @contextmanager
    def all_locks(self) -> Iterator[None]:
        """Wait for every writer to finish, and keep the others out during the block."""
        with ExitStack() as stack:
            for name in LOCKS:
                stack.enter_context(self.lock(name))
            yield

    def write_record(self) -> None:
        """Write the format version and, on a store, the digests of this machine's rules."""
        record: dict[str, Any] = {"format": FORMAT_VERSION}
        if self.settings.store:
            record.update(rules=rule_digests(self.home, self.settings), settings=sorted(SETTINGS))
        write_text(self.shared / FORMAT_FILE, json.dumps(record))

    def require_empty_store(self) -> None:
        """Raise an error if there is a store, and its folder has any file."""
        if is_on_store(self.shared) and self.shared.files():
            raise BadInputError(f"{self.shared} is not empty. Empty it, or name another folder.")

    def _record(self) -> Any:
        return json.loads((self.shared / FORMAT_FILE).read_bytes())

    def _check_rules(self, record: dict[str, Any]) -> None:
        differing = rule_digests(self.home, self.settings).items() ^ record["rules"].items()
        unrecorded = ADDED_LATER.difference(record.get("settings", ()))
        if names := sorted({name for name, _ in differing} - unrecorded):
            raise BadInputError(
                f"This machine differs from the others of {self.shared} in {', '.join(names)}. "
                "Make it the same, or else run `flexcast init --adopt` here and change the others."
            )

    def _upgrade(self) -> None:
        from storage.upgrade import upgrade

        with self.all_locks():
            if self._record()["format"] < FORMAT_VERSION:
                upgrade(self)
                self.write_record()

    def _make_home(self) -> None:
        try:
            # Meter data is personal, so the workspace starts closed to other users.
            self.home.mkdir(mode=0o750, parents=True, exist_ok=True)
        except OSError as error:
            raise BadInputError(f"Cannot make a workspace at {self.home}: {error}") from None

    def _create(self) -> None:
        self.require_empty_store()  # a restore that was cut short leaves no whole workspace
        self._make_home()
        if not (self.home / SETTINGS_FILE).exists():
            # Written down, so that a later command without the same options keeps the same days.
            text = f'timezone = "{self.settings.timezone}"\ncountry = "{self.settings.country}"\n'
            write_text(self.home / SETTINGS_FILE, text)
        self.write_record()
