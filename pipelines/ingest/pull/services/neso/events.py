"""NESO's requirements and the provider's own bids, as events and their accepted volumes."""

import pandas as pd

from features.calendar import HALF_HOUR
from pipelines.ingest.pull.services.neso.portal import BRITAIN, Requirement

PRODUCT = "dfs"
STEP = ["name", "direction", "ts"]
PART = r"-part\d+$"


def _add_names(rows: pd.DataFrame) -> pd.DataFrame:
    """Return half hours with a direction, and with the `name` of their auction in events' ids."""
    name = rows["auction_id"].fillna(rows["auction_type"]).fillna("live").astype(str)
    return rows.assign(name=name, direction=rows["direction"].fillna("turn_down").astype(str))


def half_hours(listed: list[Requirement], bids: pd.DataFrame, zones: set[int]) -> pd.DataFrame:
    """Return a row for each half hour and zone that is open to us, or that we bid for.

    `bids` are ours, and `zones` are where our homes are. Zone 0 stands for the whole country.
    A row has its `called_id`, `has_bid`, and any accepted `kw` with its `revenue_per_kwh`.
    """
    bids = _add_names(bids).assign(zone=zone_numbers(bids["zone"]))
    bid_zones = bids.groupby("name")["zone"].agg(set)
    rows = [
        row.as_row()
        | {"zone": zone, "guaranteed": row.price_per_mwh}
        | {"is_open": not zone or not row.caps_mw or row.caps_mw.get(zone, 0) > 0}
        for row in listed
        for zone in (
            {0} if row.number is None else (zones or {0}) | bid_zones.get(str(row.number), set())
        )
    ]
    steps = _add_names(pd.DataFrame(rows)).drop_duplicates([*STEP, "zone"], keep="last")
    kw = bids["kw"].where(bids["status"] == "accepted", 0)
    won = bids.assign(kw=kw, pay=kw * bids["price_per_mwh"] / 1000, has_bid=1)
    totals = won.groupby([*STEP, "zone"], as_index=False)[["kw", "pay", "has_bid"]].sum()
    steps = steps.merge(totals, "left", [*STEP, "zone"])
    steps = steps[steps["is_open"] | (steps["kw"] > 0)].sort_values([*STEP[:2], "zone", "ts"])

    is_first = steps.groupby([*STEP[:2], "zone"])["ts"].diff() != HALF_HOUR
    firsts = steps[is_first]
    ids = firsts["ts"].dt.tz_convert(BRITAIN).dt.strftime("neso-%Y-%m-%d-") + firsts["name"]
    ids += firsts["zone"].map(lambda zone: f"-Z{zone}" if zone else "").astype(str)
    return steps.assign(
        called_id=_numbered(ids, "-").reindex(steps.index).ffill(),
        has_bid=steps["has_bid"] > 0,
        revenue_per_kwh=(steps["pay"] / steps["kw"]).round(9),
    )


def as_events(steps: pd.DataFrame, places: dict[int, str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the events of some `half_hours`, and the requirements of those that are dispatched.

    An event with accepted bids shrinks to them, and a break between them begins another event.
    Any other is `called`, and has no volume, since NESO's MW are the whole market's.
    `places` has the portfolio's names for zones.
    """
    is_won = steps["kw"] > 0
    steps = steps[is_won | ~steps["called_id"].isin(steps["called_id"][is_won])]
    is_first = steps.groupby("called_id")["ts"].diff() != HALF_HOUR
    ids = _numbered(steps["called_id"][is_first], "-part")
    steps = steps.assign(event_id=ids.reindex(steps.index).ffill())
    events = steps.groupby("event_id", as_index=False).agg(
        **{name: (name, "first") for name in ("called_id", "direction", "zone", "kw")},
        start=("ts", "min"),
        end=("ts", "max"),
        guaranteed=("guaranteed", "min"),
    )
    is_called, guaranteed = ~(events.pop("kw") > 0), events.pop("guaranteed").astype(float)
    events = events.assign(
        end=events["end"] + HALF_HOUR,
        location=events["zone"].map(lambda zone: places.get(zone, str(zone)) if zone else None),
        status=is_called.map({True: "called", False: "dispatched"}),
        product=PRODUCT,
        # Zero means that no price is guaranteed, not that none is paid.
        revenue_per_kwh=guaranteed.where(is_called & (guaranteed > 0)) / 1000,
    )
    return events, steps.loc[steps["kw"] > 0, ["event_id", "ts", "kw", "revenue_per_kwh"]]


def undispatched(bids: pd.DataFrame, events: list[pd.DataFrame]) -> pd.DataFrame:
    """Return the accepted bids whose half hour, direction and zone no dispatched event covers."""
    won = _add_names(bids[(bids["status"] == "accepted") & (bids["kw"] > 0)]).reset_index(drop=True)
    live = pd.concat(events, ignore_index=True)
    live = live[live["status"].fillna("dispatched") == "dispatched"]
    spans = live[["direction", "start", "end"]].assign(place=zone_numbers(live["location"]))
    pairs = won.reset_index().merge(spans, on="direction")
    is_covered = (pairs["start"] <= pairs["ts"]) & (pairs["ts"] < pairs["end"])
    zone = zone_numbers(pairs["zone"])
    is_covered &= (pairs["place"] == zone) | (pairs["place"] == 0) | (zone == 0)
    return won[~won.index.isin(pairs["index"][is_covered])]


def zone_numbers(names: pd.Series) -> pd.Series:
    """Return NESO's number for each zone such as `6`, `Z6` or `Zone 6`, and 0 for any other."""
    digits = names.astype("str").str.extract(r"(?i)^(?:z|zone)?[ _-]?0?([1-9]|1[0-2])(?:\.0+)?$")[0]
    return pd.to_numeric(digits).fillna(0).astype(int)


def _numbered(ids: pd.Series, mark: str) -> pd.Series:
    """Return the ids, with the mark and a number after each one that has come before."""
    repeat = ids.groupby(ids).cumcount()
    return ids.where(repeat == 0, ids + mark + (repeat + 1).astype(str))
