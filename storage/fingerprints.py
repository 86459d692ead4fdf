"""The one way to tell whether data has changed since some work was done on it.

Work is stored beside the fingerprint of what it read, and is done again when that differs.
Readings are too many to hash each time, so dbt keeps their fingerprints in the `shard_days` mart.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from storage.marts import Marts
from storage.seals import short_digest

HASHED_AT_ONCE = 50_000  # rows, since pandas makes a Python object of each text


def fingerprint(values: Iterable[object]) -> str:
    """Return 16 hexadecimal digits that differ if any value's `repr` does."""
    return short_digest(repr(list(values)))


def row_hashes(rows: pd.DataFrame) -> pd.Series:
    """Return a 64-bit hash of each row's values, on the rows' own index."""
    starts = range(0, max(len(rows), 1), HASHED_AT_ONCE)
    parts = (rows.iloc[start : start + HASHED_AT_ONCE] for start in starts)
    return pd.concat([pd.util.hash_pandas_object(part, index=False) for part in parts])


def array_hashes(values: NDArray[Any]) -> NDArray[np.uint64]:
    """Return a 64-bit hash of the bytes along the last axis, at the speed of a sum."""
    # Words of 32 bits at most leave room above them for the random multipliers to mix.
    words = values.view(f"u{math.gcd(4, values.shape[-1] * values.itemsize)}")
    multipliers = np.random.default_rng(0).integers(2**64, size=words.shape[-1], dtype=np.uint64)
    return np.asarray(np.einsum("...i,i->...", words, multipliers))


def combined_hash(hashes: pd.Series) -> int:
    """Return one hash for several. It is a sum that wraps around, so their order has no effect."""
    return int(hashes.to_numpy().sum())


def daily_fingerprints(marts: Marts, shard: int) -> pd.DataFrame:
    """Return the `hash` of a shard's readings and their `gross_kwh`, indexed by local day."""
    keys = {part.key for part in marts.version.partitions["shard_days"] if part.shard == shard}
    return marts.table("shard_days", keys=keys).set_index("local_date").sort_index()
