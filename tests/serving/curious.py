"""A reader who keeps every answer, and a week of changes that single homes out."""

import pandas as pd
from fastapi.testclient import TestClient

from serving.server import create_app
from storage.workspace import Workspace
from tests.support import new_key, readings

KEYS = {"default": [], "wider": ["aggregates", "flexibility", "metered"]}
CORRECTED, ALL_BUT_ONE = "2025-01-29T17:00:00Z", "2025-01-27T10:00:00Z"
UNREAD, LEFT, GAP = "2025-01-26T10:00:00Z", "2025-02-01T18:00:00Z", "2025-02-09T17:00:00Z"
CORRECTION_KWH, STUCK = 7.777, 10
SUSPENDED = STUCK + 1  # one of the simulated meters has stopped


def api_of(home, *scopes):
    headers = {"Authorization": f"Bearer {new_key(home, *scopes)}"}
    return TestClient(create_app(Workspace.open(home)), headers=headers)


def read_everything(api, **params):
    """The rows of every route that answers, each with its `route`."""
    paths = [path for path in api.get("/openapi.json").json()["paths"] if path.startswith("/v1")]
    paths.remove("/v1/homes/coverage")  # a picture
    return [
        row | {"route": path}
        for path in paths
        for row in api.get(path, params=params | {"limit": 50_000}).json().get("data", [])
    ]


def changes(units, old):
    """Tables to load, and what they let a reader find: a group, a time and the kWh."""
    homes = units[~units["is_control"] & units["enrolled_to"].isna()]
    a, b, c = (list(ids) for _, ids in homes.groupby("gsp_group")["unit_id"])
    kwh, unread = old.set_index(["unit_id", "ts"])["kwh"], [f"unread-{n}" for n in range(4)]

    # Three new groups of five. In _G four have a gap, and in _D four stop for a day. The last
    # is sound, and is the one that is withheld to hide a tiny group.
    five = old[old["unit_id"].isin(a[1:6]) & (old["ts"] >= "2025-01-30")]
    is_other = five["unit_id"] != a[1]
    new = {
        "_G": five[~is_other | (five["ts"] != GAP)],
        "_D": five.assign(kwh=five["kwh"].mask(is_other & (five["ts"] >= GAP[:10]), 0)),
        "_S": five,
    }
    joined = pd.concat(rows.assign(unit_id=group + rows["unit_id"]) for group, rows in new.items())
    ids = joined["unit_id"].drop_duplicates()
    added = pd.DataFrame({"unit_id": [*ids, *unread], "gsp_group": [*ids.str[:2], *["_B"] * 4]})
    units = units.assign(enrolled_to=units["enrolled_to"].mask(units["unit_id"] == b[0], LEFT[:10]))
    listed = {"all-but-one": a[1:], "unread": [b[1], *unread]}
    starts = pd.to_datetime([ALL_BUT_ONE, UNREAD])
    terms = {"end": starts + pd.Timedelta("30min"), "direction": "turn_down", "price_per_kwh": 0.5}
    tables = {
        "units": pd.concat([units, added]),
        "events": pd.DataFrame({"event_id": list(listed), "start": starts, **terms}),
        "participation": pd.DataFrame(
            [(event, unit) for event, ids in listed.items() for unit in ids],
            columns=["event_id", "unit_id"],
        ),
        "readings": pd.concat(
            [
                readings(a[1], CORRECTED, [kwh[a[1], CORRECTED] + CORRECTION_KWH]),
                *(readings(stuck, "2025-02-03", [0.2] * 7 * 48) for stuck in c[-STUCK:]),
                joined,
            ]
        ),
    }
    return tables, {
        "a correction": ["_A", CORRECTED, CORRECTION_KWH],
        "the one home that opted out": ["_A", ALL_BUT_ONE, kwh[a[0], ALL_BUT_ONE]],
        "a home that left": ["_B", LEFT, kwh[b[0], LEFT]],
        "the one home with readings": ["_B", UNREAD, kwh[b[1], UNREAD]],
        "the one live meter": ["_D", GAP, kwh[a[1], GAP]],
    }
