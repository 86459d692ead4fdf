"""A portfolio small enough to settle by hand, in three shards, and then its corrections."""

import pandas as pd

from tests.support import load_workspace, readings, write_portfolio

SETTINGS = 'units_per_shard = 3\n[settlement]\nmethod = "bl01"\n'
UNITS = """unit_id,gsp_group,payment_rule,is_control,parent_unit_id,asset_class
ann,_A,,,,
bob,_B,floored,,,
control,_A,,true,,
ev,,,,home,ev
fine,_A,,,,
gap,_B,,,,
home,_A,,,,
"""
HEAD = "event_id,start,end,direction,price_per_kwh,revenue_per_kwh,required_kw,enrolment,status\n"
NIGHT = "night,2024-02-06T23:00Z,2024-02-07T01:00Z,turn_up,0.1,,,,"
EVENTS = f"""{HEAD}peak/1,2024-01-31T17:00Z,2024-01-31T18:00Z,turn_down,1,2,1,opt_out,
car,2024-02-01T17:00Z,2024-02-01T18:00Z,turn_down,1,,,,
called,2024-02-02T17:00Z,2024-02-02T18:00Z,turn_down,1,,,,called
odd,2024-02-05T13:10Z,2024-02-05T14:10Z,turn_down,1,,,,
{NIGHT}
late,2024-02-08T17:00Z,2024-02-08T18:00Z,turn_down,1,,,,
"""
PARTICIPATION = "event_id,unit_id\ncar,ev\nodd,ann\nodd,fine\nnight,ann\nlate,bob\n"
# Every meter reads 0.6 kWh a half hour, and the EV 0.2, but for these.
UNUSUAL = [
    readings("ann", "2024-01-31 17:00", [0.0, 0.1]),
    readings("bob", "2024-01-31 17:00", [0.1, 0.8]),
    readings("gap", "2024-01-31 17:00", [None, 0.2]),
    readings("home", "2024-01-31 17:00", [0.4, 0.4]),
    readings("ev", "2024-01-31 17:00", [0.0, 0.0]),
    readings("home", "2024-02-01 17:00", [0.4, 0.4]),
    readings("ev", "2024-02-01 17:00", [0.0, 0.0]),
    readings("bob", "2024-02-02 17:00", [0.0]),
    readings("ann", "2024-02-05 13:00", [0.3, 0.3, 0.3]),
    readings("fine", "2024-02-05 13:10", [0.0] * 12, minutes=5),
    readings("ann", "2024-02-06 23:00", [1.6] * 4),
    readings("bob", "2024-02-08 17:00", [0.1, 0.1]),
    readings("fine", "2024-01-30 03:00", [0.2], minutes=5),  # or it would be stuck
]
CORRECTED = [
    readings("ann", "2024-01-31 17:00", [0.4]),
    readings("gap", "2024-01-31 17:00", [0.5]),
    readings("bob", "2024-02-02 17:00", [0.4]),
]


def load_first(home):
    half_hours = 33 * 48
    usual = [
        *(
            readings(n, "2024-01-08", [0.6] * half_hours)
            for n in ("ann", "bob", "control", "gap", "home")
        ),
        readings("ev", "2024-01-08", [0.2] * half_hours),
        readings("fine", "2024-01-08", [0.1] * half_hours * 6, minutes=5),
    ]
    rows = pd.concat([*usual, *UNUSUAL]).drop_duplicates(["unit_id", "ts"], keep="last").dropna()
    folder = write_portfolio(
        home / "first",
        units=UNITS,
        readings=rows.astype({"kwh": float}),
        events=EVENTS,
        participation=PARTICIPATION,
        nominations=readings("ann", "2024-01-31 17:00", [0.5, 0.5, 0.25, 0.25], minutes=15),
        requirements="event_id,unit_id,ts,kw\n"
        + "".join(f"odd,fine,{ts:%FT%RZ},1.2\n" for ts in UNUSUAL[9]["ts"]),
    )
    (home / "flexcast.toml").write_text(SETTINGS)
    load_workspace(home, folder)


def load_corrections(home):
    tables = {"readings": pd.concat(CORRECTED), "events": f"{HEAD}{NIGHT}cancelled\n"}
    load_workspace(home, write_portfolio(home / "corrections", **tables))
