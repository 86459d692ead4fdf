"""One portfolio with a home for each thing that can go wrong, and then what is sent later."""

import numpy as np
import pandas as pd

from tests.pipelines.settle.payments.homes import (
    EVENTS,
    SETTINGS,
    Provider,
    changed,
    event,
    home,
    hour,
)
from tests.support import load_workspace, write_portfolio

DAY, OPT_IN, UNSAID, MOVED, LATE = (
    "2024-01-31",
    "2024-02-06",
    "2024-02-07",
    "2024-02-08",
    "2024-02-15",
)
UNITS = """unit_id,valid_from,customer_id,is_control,\
enrolled_from,enrolled_to,asset_class,parent_unit_id
control,,,true,,,,
exporter-out,,,,,,export,exporter
rejoins,,,,2024-01-01,2024-02-01,,
rejoins,,,,2024-02-10,,,
let,,old,,,,,
let,2024-02-12,new,,,,,
flat-1,,landlord,,,,,
flat-2,,landlord,,,,,
CASED,,,,,,,
empty,,solar,,,,,
""" + "".join(
    f"{name},,,,,,,\n"
    for name in (
        *("plain", "rises", "falls", "exporter", "channels", "joins", "dead", "battery"),
        *("solar", "in-wh", "event-in-wh", "patchy", "stuck", "gap", "floors", "backdated"),
    )
)


def first_readings():
    zero_at = {"battery": (34, 48), "solar": (20, 36)}
    daily_zeros = [
        rows.assign(kwh=rows["kwh"].mask(np.isin(np.arange(len(rows)) % 48, range(*span)), 0))
        for name, span in zero_at.items()
        for rows in [home(name)]
    ]
    patchy = home("patchy", {DAY: 0})
    is_lost = patchy["ts"].between("2024-01-24T00Z", "2024-01-30T00Z") & (patchy["ts"].dt.hour < 3)
    # It uses nothing for half an hour, and then twice its usual.
    floors = [
        changed(
            changed(home(name), f"{DAY} 17:00", f"{DAY} 17:30", 0),
            f"{DAY} 17:30",
            f"{DAY} 18:00",
            1,
        )
        for name in ("floors", "backdated")
    ]
    return pd.concat(
        [
            home("plain", {DAY: 0.2, OPT_IN: 0.5, UNSAID: 0.6, MOVED: 0.7, LATE: 0.9}),
            home("rises", {DAY: -0.2}),
            home("falls", {DAY: -0.2, LATE: 0.5}),
            *(home(name, {DAY: 0}) for name in ("control", "exporter", "undeclared", "cased")),
            *(home(name, {DAY: 0.5, UNSAID: 0, LATE: 0}) for name in ("rejoins", "let")),
            *(home(name, {DAY: 0.75}) for name in ("flat-1", "flat-2")),
            changed(home("exporter-out", scale=0), f"{DAY} 17:00", f"{DAY} 18:00", 1),
            home("joins", first="2024-02-02"),
            changed(home("dead", {LATE: 0.4}), "2024-01-29", "2024-02-06", 0),
            changed(home("empty"), "2024-01-31", "2024-02-06", lambda kwh: kwh / 10),
            *daily_zeros,
            changed(
                home("in-wh", {DAY: 0.01}, scale=0.06), "2024-01-30", DAY, lambda kwh: kwh * 1000
            ),
            changed(home("event-in-wh"), DAY, "2024-02-01", lambda kwh: kwh / 1000),
            patchy[~is_lost],
            changed(home("stuck"), "2024-01-23", "2024-02-01", 0.1),
            changed(
                changed(home("gap", {LATE: 0}), f"{DAY} 17:00", f"{DAY} 17:30", np.nan),
                f"{LATE} 17:00",
                f"{LATE} 17:30",
                np.nan,
            ),
            *floors,
        ]
    )


def load_first(folder):
    first = write_portfolio(
        folder / "first",
        units=UNITS,
        readings=first_readings(),
        events=EVENTS
        + event("main", DAY)
        + event("opt-in", OPT_IN, "")
        + event("unsaid", UNSAID, "")
        + event("moved", MOVED)
        + event("late", LATE),
        participation="event_id,unit_id,consented_at,is_withdrawn\n"
        "opt-in,plain,2024-02-05T09:00Z,\nopt-in,flat-1,2024-02-05T12:00Z,true\n"
        "opt-in,rises,2024-02-06T17:10Z,\nopt-in,nobody,,\nnothing,plain,,\n",
    )
    write_portfolio(
        first / "readings", imported=home("channels", {DAY: 0}).assign(channel="import")
    )
    write_portfolio(
        first / "readings",
        sent_out=changed(home("channels", scale=0), f"{DAY} 17:00", f"{DAY} 18:00", 1).assign(
            channel="export"
        ),
    )
    (folder / "home").mkdir()
    (folder / "home" / "flexcast.toml").write_text(SETTINGS)
    load_workspace(folder / "home", first)


def load_later(folder):
    provider = Provider(folder / "home")
    provider.settle()
    provider.close(MOVED)
    files = write_portfolio(
        folder / "later",
        readings=pd.concat(
            [hour("rises", DAY, -0.5), hour("falls", DAY, 0.1), home("newcomer", scale=3)]
        ),
        events="event_id,start,end,direction,enrolment\n"
        "moved,2099-02-08T17:00Z,2099-02-08T18:00Z,turn_down,opt_out\n"
        f"unsaid,{UNSAID}T17:00Z,{UNSAID}T18:00Z,turn_down,opt_out\n",
        participation="event_id,unit_id,is_withdrawn,consented_at\nopt-in,plain,true,\n"
        # Older than its withdrawal, though loaded later.
        "opt-in,flat-1,false,2024-02-05T09:00Z\n",
    )
    write_portfolio(
        files / "units",
        fewer="unit_id,segment\ncontrol,a\nflat-1,b\nnewcomer,c\n",
        rule="unit_id,payment_rule\nfloors,floored\n",
        dated="unit_id,valid_from,payment_rule\nbackdated,2024-01-01,floored\n",
    )
    load_workspace(provider.home, files)
