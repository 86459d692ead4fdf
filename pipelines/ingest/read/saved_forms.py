"""Saved forms: the built-in ones, and a user's own in `flexcast.toml`."""

import tomllib
from collections.abc import Container
from contextlib import suppress
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

import tomlkit
from pydantic import ValidationError

from pipelines.ingest.read.columns.names import header_key
from pipelines.ingest.read.files.opening import open_tables, unpacked
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import RefusalError
from storage.errors import BadInputError
from storage.files import atomic_write
from storage.settings import SETTINGS_FILE, first_fault

# The keys of a Form, with the `files` and `headers` by which its files are recognised.
Description = dict[str, Any]

BUILT_IN = tomllib.loads(Path(__file__).with_name("forms.toml").read_text(encoding="utf-8"))


def built_in_form(headers: list[str]) -> tuple[str, Form]:
    """Return the name and options of the first built-in form that has these headers, if any."""
    name = next((name for name, form in BUILT_IN.items() if _has_headers(form, headers)), "")
    return name, _validated(BUILT_IN.get(name, {}), name)


def form_for(
    path: Path, forms: dict[str, Description], name: str | None, overrides: dict[str, str]
) -> Form:
    """Return the form called `name`, or else the one that fits, with `overrides` on top."""
    fitting = [name] if name else [name for name in forms if _fits(path, name, forms[name])]
    if len(fitting) > 1:
        raise BadInputError(f"{path}: the forms {' and '.join(fitting)} all match. Give --form.")
    if name and name not in forms:
        known = f"Choose from {', '.join(forms)}, or add" if forms else "Add"
        raise BadInputError(f"There is no form {name!r}. {known} [forms.{name}] to flexcast.toml.")
    options: Description = {"columns": {}, "channels": {}}
    for key, value in overrides.items():
        group, _, member = key.partition(".")
        if member and group in ("columns", "channels"):
            options[group][member] = value
        else:
            options[f"{key}.*" if key in ("columns", "channels") else key.replace("-", "_")] = value
    stored = [_validated(forms[name], f"[forms.{name}]") for name in fitting]
    return _validated(options, "--set", strictly=True).with_defaults([*stored, Form()][0])


def save_form(home: Path, name: str, description: Description, taken: Container[str]) -> Path:
    """Add a form to a workspace's settings, and return their path."""
    if name in taken:
        raise BadInputError(f"There is already a form called {name!r}. Choose another name.")
    home.mkdir(parents=True, exist_ok=True)
    path = home / SETTINGS_FILE
    settings = tomlkit.parse(path.read_text(encoding="utf-8-sig") if path.exists() else "")
    settings.setdefault("forms", tomlkit.table(is_super_table=True))[name] = description
    with atomic_write(path) as draft:
        draft.write_text(settings.as_string(), encoding="utf-8")
    return path


def _fits(path: Path, name: str, description: Description) -> bool:
    """Return whether the file has a name and the headers that a description asks for."""
    whole = PurePosixPath(path.absolute().as_posix().lower())
    patterns = [text.lower().replace("**/", "") for text in _texts(description, "files")]
    is_named = any(whole.match(pattern) for pattern in patterns if pattern.strip("./"))
    if not description.get("headers") or (patterns and not is_named):
        return is_named
    with TemporaryDirectory() as scratch, suppress(RefusalError):
        _, plain = next(unpacked(path, Path(scratch)))
        grids = open_tables(plain, "", _validated(description, f"[forms.{name}]"))
        return any(_has_headers(description, grid.headers) for grid in grids)
    return False


def _has_headers(description: Description, headers: list[str]) -> bool:
    return set(map(header_key, _texts(description, "headers"))) <= set(map(header_key, headers))


def _texts(description: Description, key: str) -> list[str]:
    value = description.get(key, [])
    return [*map(str, value if isinstance(value, list) else [value])]


def _validated(description: Description, place: str, strictly: bool = False) -> Form:
    fields = {k: v for k, v in description.items() if strictly or k not in ("files", "headers")}
    try:
        return Form.model_validate(fields)
    except ValidationError as error:
        key, cause = first_fault(error, unknown_key="")
        if not cause:
            known = ", ".join(Form.model_fields).replace(" columns", " columns.NAME")
            raise BadInputError(f"{place}: {key} is not an option. Use {known}.") from None
        value = error.errors()[0]["input"]
        raise BadInputError(f"{place}: {key} cannot be {value!r}: {cause}.") from None
