"""Merge pulled events with the stored ones, keeping what the provider has loaded by hand."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self

import pandas as pd

from pipelines.ingest.pull.feed import PullContext
from pipelines.ingest.pull.services.neso.events import PART
from storage.raw import RawLake


@dataclass(frozen=True)
class StoredEvents:
    """The lake's events by id, and which of them the provider has loaded by hand.

    An event is `manual` if no pull made it, or if the provider gave it a status other than
    `called`. One that was loaded by hand and is still `called` is `edited`.
    """

    rows: pd.DataFrame
    manual: set[str]
    edited: set[str]

    @classmethod
    def read(cls, raw: RawLake, context: PullContext) -> Self:
        """Return the events as they stood before this pull."""
        own = context.scratch.parts[-3:]  # only the end of the path, as workspaces move
        loads = [load for load in raw.loads_of("events") if Path(load.source).parts[-4:-1] != own]
        by_hand = [load.id for load in loads]
        stating = [load.id for load in loads if "status" in (load.columns or ["status"])]
        rows, known = raw.rows("events"), raw.latest("events").set_index("event_id")
        stated = rows[rows["load_id"].isin(stating)].drop_duplicates("event_id", keep="last")
        unpulled = set(known.index) - set(rows["event_id"][~rows["load_id"].isin(by_hand)])
        edited = known.index[known["load_id"].isin(by_hand) & (known["status"] == "called")]
        manual = unpulled | set(stated["event_id"][stated["status"] != "called"])
        return cls(known, manual, set(edited))

    def is_manual(self, events: pd.DataFrame) -> pd.Series:
        """Return whether the provider has taken over each event, or the one that it is part of."""
        nationwide = events["called_id"].str.replace(r"-Z\d+", "", regex=True)
        ids = pd.concat([events["event_id"], events["called_id"], nationwide], axis="columns")
        return ids.isin(self.manual).any(axis="columns")

    def changes(self, events: pd.DataFrame, steps: pd.DataFrame, now: datetime) -> pd.DataFrame:
        """Return the rows to load, given the listed `events` and the `half_hours` behind them."""
        known = self.rows
        called_ids = known.index.str.replace(PART, "", regex=True)
        was_dispatched = known["status"] == "dispatched"
        # A dispatched event changes only if the report has our bids for it, not if it lacks them.
        is_decided = was_dispatched & called_ids.isin(steps["called_id"][steps["has_bid"]])
        stands = was_dispatched & ~is_decided & called_ids.isin(steps["called_id"])
        # Earlier events leave the table when a season is archived, and were not withdrawn.
        may_go = (is_decided | (known["end"] > now)) & ~stands
        gone = known[may_go & ~known.index.isin([*events["event_id"], *self.manual])]
        is_kept = events["event_id"].isin([*known.index[stands], *self.edited])
        events = events[~self.is_manual(events) & ~(is_kept & (events["status"] == "called"))]
        return pd.concat([self._with_terms(events), gone.assign(status="cancelled").reset_index()])

    def _with_terms(self, events: pd.DataFrame) -> pd.DataFrame:
        """Return the events with the stored columns that NESO does not give, such as the reward."""
        ids = events["event_id"].where(
            events["event_id"].isin(self.rows.index), events["called_id"]
        )
        earlier = self.rows.reindex(ids).set_axis(events.index).drop(columns="required_kw")
        # Homes opted into the called event, so a later part of it does not inherit `enrolment`.
        earlier["enrolment"] = earlier["enrolment"].where(ids == events["event_id"])
        kept = {name: earlier[name].fillna(events[name]) for name in ("location", "product")}
        return events.join(earlier.drop(columns=events.columns, errors="ignore")).assign(**kept)
