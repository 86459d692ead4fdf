"""The products that a workspace knows: the built-in ones, and those in its `products` folder."""

import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

import market.products
from market.products.product import KINDS, PLAIN, Product
from storage.errors import BadInputError
from storage.settings import first_fault, merge_tables

FOLDER = "products"
BUILT_IN = Path(market.products.__file__).parent


def product_names(home: Path) -> list[str]:
    """Return the name of every product, sorted."""
    return sorted(_files(BUILT_IN) | _files(home / FOLDER))


def load_product(home: Path, name: str) -> Product:
    """Return a product. The keys of a workspace's file replace those of a built-in of its name."""
    product = _read_product(home, name.strip().lower())
    for key in ("same_time", "never"):
        named = {*getattr(product.stacking, key)} - {*KINDS}
        if named and (unknown := named - (known := _stacking_names(home))):
            raise BadInputError(
                f"{_files(home / FOLDER)[product.name]}, key stacking.{key}: {min(unknown)!r} is "
                f"no product, and no product's kind. Use one of {', '.join(sorted(known))}."
            )
    return product


def _stacking_names(home: Path) -> set[str]:
    names = {*KINDS, *product_names(home)}
    for name in product_names(home):
        with suppress(BadInputError):  # a faulty file is reported when it is itself needed
            names.add(_read_product(home, name).stacking.kind)
    return names - {""}


def _read_product(home: Path, name: str) -> Product:
    paths = [files[name] for files in map(_files, (BUILT_IN, home / FOLDER)) if name in files]
    if not paths:
        raise BadInputError(
            f"There is no product {name!r}. Use one of {', '.join(product_names(home))}, "
            f"or describe it in a file in the workspace's `{FOLDER}` folder."
        )
    rules: dict[str, Any] = {}
    try:
        for path in paths:
            rules = merge_tables(rules, tomllib.loads(path.read_text(encoding="utf-8-sig")))
        return Product.model_validate(rules | {"name": name})
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise BadInputError(f"{paths[-1]} is not valid TOML: {error}") from None
    except ValidationError as error:
        key, cause = first_fault(error, "no such key")
        raise BadInputError(f"{paths[-1]}, key {key}: {cause}.") from None


def _files(folder: Path) -> dict[str, Path]:
    return {
        path.stem.lower(): path for path in folder.glob("[!.]*.toml") if path.stem.lower() != PLAIN
    }
