"""Homes that use 1 kWh from 17:00 to 18:00, and events of that hour at 1.00 a kWh."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tests.support import command, readings, write_portfolio

SETTINGS = 'units_per_shard = 8\n[settlement]\nmethod = "bl01"\n'
EVENTS = "event_id,start,end,direction,price_per_kwh,revenue_per_kwh,enrolment\n"
USUAL_DAY = 0.2 + 0.01 * (np.arange(48) % 7)
USUAL_DAY[34:36] = 0.5


def event(event_id, day, enrolment="opt_out", price=1):
    return f"{event_id},{day}T17:00Z,{day}T18:00Z,turn_down,{price},2,{enrolment}\n"


def home(unit_id, used=(), first="2024-01-08", last="2024-02-20", scale=1):
    """`used` is the kWh of the event's hour, by day."""
    days = len(pd.date_range(first, last))
    rows = readings(unit_id, first, np.tile(USUAL_DAY * scale, days).round(6))
    for day, kwh in dict(used).items():
        rows.loc[during(rows, f"{day} 17:00", f"{day} 18:00"), "kwh"] = kwh / 2
    return rows


def during(rows, start, end):
    return (rows["ts"] >= pd.Timestamp(start, tz="UTC")) & (
        rows["ts"] < pd.Timestamp(end, tz="UTC")
    )


def changed(rows, start, end, change):
    return rows.assign(kwh=rows["kwh"].mask(during(rows, start, end), change)).dropna()


def hour(unit_id, day, kwh):
    return readings(unit_id, f"{day} 17:00", [kwh / 2] * 2)


@dataclass
class Provider:
    """Someone at the command line."""

    home: Path

    def __call__(self, *arguments):
        return command(*arguments, "--home", self.home)

    def rows(self, *arguments):
        return self(*arguments, "--format", "json").rows

    def load(self, name, **tables):
        result = self(
            "load", write_portfolio(self.home.parent / f"{self.home.name}-{name}", **tables)
        )
        assert result.code == 0, result.err
        return result

    def settle(self, *options):
        return self.rows("settle", *options).set_index(["event_id", "unit_id"]).sort_index()

    def close(self, through="2024-02-29"):
        return self.rows("payments", "close", "--through", through).set_index("customer_id")

    def files(self):
        paths = (path for path in self.home.rglob("*") if path.is_file())
        return {
            path: path.read_bytes()
            for path in paths
            if path.parent.name != "locks" and not path.name.endswith(("-shm", "-wal"))
        }
