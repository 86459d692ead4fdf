"""The settings and files that decide the numbers, which all of a store's machines must share."""

import hashlib
import json
from pathlib import Path

from storage.settings import Settings

# A store's record that lists no `settings` was written before these were compared.
ADDED_LATER = {"drift", "units_per_shard", "max_revenue_per_kwh"}
SETTINGS = ADDED_LATER | {
    *("timezone", "country", "origin_hour", "reading_lag_days", "device_lag_days", "history_days"),
    *("min_group_size", "quality", "settlement", "prior", "devices", "scheduling", "score"),
    *("substations", "models", "forms"),
}
FILES = ("products/*.toml", "dbt/models/**/*.sql", "dbt/macros/**/*.sql", "dbt/seeds/**/*.csv")


def rule_digests(home: Path, settings: Settings) -> dict[str, str]:
    """Return a digest of each such file, and of each such setting that is not at its default."""
    values = settings.model_dump(mode="json", include=SETTINGS, exclude_defaults=True)
    rules = {name: json.dumps(value, sort_keys=True).encode() for name, value in values.items()}
    if settings.database_url:  # or this machine would have other locks and publications
        rules["database_url"] = b"set"
    for path in (path for pattern in FILES for path in home.glob(pattern) if path.is_file()):
        rules[path.relative_to(home).as_posix()] = path.read_bytes()
    return {name: hashlib.sha256(rule).hexdigest()[:16] for name, rule in rules.items()}
