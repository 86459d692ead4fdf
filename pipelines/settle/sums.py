"""Add a version's units and steps up, a few shards at a time."""

from typing import NamedTuple

import pandas as pd

from features.membership import count_homes
from market.settlement.holds import is_unclaimed
from market.settlement.totals import pooled_steps, region_sums
from pipelines.settle.results import SettlementReader
from storage.settlements import SettlementStore, SettlementVersion

PARTS_AT_ONCE = 5


class EventSums(NamedTuple):
    """What an event's totals and its bill are made from."""

    regions: pd.DataFrame  # `region_sums`
    steps: pd.DataFrame  # `pooled_steps`, less what other operators are allotted
    billed: pd.DataFrame  # the same, as the event's operator counts them


def add_up(reader: SettlementReader, version: SettlementVersion, roster: pd.DataFrame) -> EventSums:
    """Return a version's sums, with homes counted by the units of `roster`."""
    is_stacked, parts, sums = bool(version.rivals or version.splits), [*version.parts.items()], []
    ids = pd.Series([], dtype="str")
    if parts:
        store = SettlementStore(reader.workspace, version.series)
        ids = store.read_all(version, "units", ["unit_id"])["unit_id"]
    homes = count_homes(ids, roster)  # a home's devices may be in different shards
    # What a stacked event's operator leaves to the next depends on all its units at once.
    size = max(len(parts), 1) if is_stacked else PARTS_AT_ONCE
    for at in range(0, max(len(parts), 1), size):
        some = version.model_copy(update={"parts": dict(parts[at : at + size])})
        units, steps = reader.units(some), reader.steps(some)
        units["homes"], homes = homes[: len(units)], homes[len(units) :]
        claimed = billed = pooled_steps(steps, is_unclaimed(steps, units))
        if version.counts_every_home:  # its files also have what it leaves to other operators
            filed = reader.measured_steps(some)
            billed = pooled_steps(filed, reader.is_unbilled(some, filed))
        sums.append(EventSums(region_sums(units, steps, is_stacked=is_stacked), claimed, billed))
    regions, claims, bills = zip(*sums, strict=True)
    return EventSums(
        pd.concat(regions), *(pd.concat(x, ignore_index=True) for x in (claims, bills))
    )
