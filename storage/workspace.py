"""The one folder that holds everything."""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from features.calendar import Calendar
from storage.errors import BadInputError
from storage.files import write_text
from storage.settings import SETTINGS_FILE, Settings, find_home, load_settings

FORMAT_VERSION = 2
FORMAT_FILE = "workspace.json"
# Whoever needs several takes them in this order.
LOCKS = ("books", "upkeep", "transform", "ingest", "settle", "publish", "registry")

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
    home: Path
    settings: Settings

    @classmethod
    def open(cls, home: Path | None = None, *, create: bool = False) -> "Workspace":
        home = home.resolve() if home else find_home()
        workspace = cls(home, load_settings(home))
        if not (home / FORMAT_FILE).is_file():
            if not create:
                raise BadInputError(
                    f"There is no workspace at {home}. Start one with `flexcast load FOLDER`, "
                    "or name another with --home or FLEXCAST_HOME."
                )
            workspace._create()
        if (found := workspace._format()) < FORMAT_VERSION:
            workspace._upgrade()
        if found > FORMAT_VERSION:
            raise BadInputError(
                f"{home} has format {found}, and this flexcast reads up to {FORMAT_VERSION}. "
                "Upgrade flexcast."
            )
        return workspace

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.settings.timezone, self.settings.country)

    @property
    def lake(self) -> Path:
        return self.home / "lake"

    def lock(self, name: str) -> FileLock:
        """A lock between processes. The system frees it when its holder dies."""
        return FileLock(self.home / "locks" / f"{name}.lock")

    @contextmanager
    def all_locks(self) -> Iterator[None]:
        """Wait for every writer, and keep them waiting."""
        with ExitStack() as stack:
            for name in LOCKS:
                stack.enter_context(self.lock(name))
            yield

    def _format(self) -> int:
        return int(json.loads((self.home / FORMAT_FILE).read_text())["format"])

    def _upgrade(self) -> None:
        from storage.upgrade import upgrade

        with self.all_locks():
            if self._format() < FORMAT_VERSION:
                upgrade(self)
                write_text(self.home / FORMAT_FILE, json.dumps({"format": FORMAT_VERSION}))

    def _create(self) -> None:
        try:
            # Meter data is personal, so the workspace starts closed to other users.
            self.home.mkdir(mode=0o750, parents=True, exist_ok=True)
        except OSError as error:
            raise BadInputError(f"Cannot make a workspace at {self.home}: {error}") from None
        if not (self.home / SETTINGS_FILE).exists():
            # Written down, so that a later command without the same options keeps the same days.
            write_text(
                self.home / SETTINGS_FILE,
                f'timezone = "{self.settings.timezone}"\ncountry = "{self.settings.country}"\n',
            )
        write_text(self.home / FORMAT_FILE, json.dumps({"format": FORMAT_VERSION}))


def bundled(name: str) -> Path:
    """The `dags` or `dbt` folder: inside the package when installed, beside it in a checkout."""
    root = Path(__file__).resolve().parent.parent
    installed = root / "flexcast" / name
    return installed if installed.is_dir() else root / name
