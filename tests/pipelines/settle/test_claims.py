"""Random events on one evening. Every operator measures the same delivery at each meter."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from features.calendar import HALF_HOUR, Calendar
from market.settlement.contract import SettlementEvent, each_event
from market.settlement.delivery import unit_steps
from market.settlement.revenue import Acceptance, allotted, bill
from market.settlement.stacking import with_shares
from pipelines.settle.baselines.roster import Roster
from pipelines.settle.overlaps import Overlaps
from storage.settings import Settings

FIVE, PERIODS, HOMES = pd.Timestamp("2024-02-05T17:00Z"), 3, 5
NETWORKS = ["dno-scheduled-utilisation", "dno-operational-utilisation"]
# The last is a device in the first.
UNITS = pd.DataFrame({"unit_id": [*"abcdev"], "gsp": [*"xxxyyx"]}).assign(
    parent_unit_id=[None] * HOMES + ["a"],
    **{"gsp_group": "_A", "zone": "1", "asset_class": "household", "shard": 0, "is_declared": True},
    **dict.fromkeys(["is_control", "is_substation"], False),
    **dict.fromkeys(["enrolled_from", "enrolled_to", "valid_from", "valid_to"]),
)
HOME_OF = [*range(HOMES), 0]
WORKSPACE = SimpleNamespace(home=Path("nowhere"), settings=Settings(), calendar=Calendar())
NO_DECISIONS = pd.DataFrame(columns=["event_id", "unit_id", "decision", "number"])


def overlaps_of(terms, is_in):
    """Return the `Overlaps` of opt-in turn-downs, in which the units `is_in` each take part."""
    events = pd.DataFrame(terms, columns=SettlementEvent._fields[1:]).assign(
        event_id=lambda rows: rows.index.astype(str),
        **dict.fromkeys(["first_date", "last_date"], FIVE.date()),
        **{"direction": "turn_down", "enrolment": "opt_in", "revenue_per_kwh": 1.0},
    )
    event, unit = np.nonzero(is_in)
    answers = pd.DataFrame({"event_id": event.astype(str), "unit_id": UNITS["unit_id"].array[unit]})
    roster = Roster(WORKSPACE, None)
    vars(roster).update(
        units=UNITS,
        earlier=UNITS[:0],
        events=events,
        participation=answers.assign(is_late=False, is_withdrawn=False, has_consented=True),
        requirements=pd.DataFrame(
            {"unit_id": "", "ts": FIVE, "kw": 0.0, "revenue_per_kwh": 0.0}, [""]
        ),
    )
    return Overlaps(roster, NO_DECISIONS)


def claims(overlaps, kwh):
    """Return each event's claim on `kwh` as event x unit x half hour, with every hold released."""
    roster = overlaps.roster
    claimed = np.zeros((len(roster.events), *kwh.shape))
    for event in sorted(each_event(roster.events), key=overlaps.turn):
        contract, is_billed = overlaps.contract(event), roster.is_billed[event.position]
        cells = np.ix_(is_billed, (event.start - FIVE) // HALF_HOUR + np.arange(contract.steps))
        steps = unit_steps(UNITS[is_billed], contract).assign(net_kwh=kwh[cells].ravel())
        steps = steps.assign(revenue=steps["net_kwh"], baseline_kwh=2, metered_kwh=1, is_unknown=0)
        steps = with_shares(steps, overlaps.shares(contract, np.arange(len(UNITS))), is_billed)
        earlier = [*{each.position for each in overlaps.served_before(event)}]
        product, is_out = roster.product(event), np.zeros(len(steps), bool)
        terms = product and Acceptance.of(contract, product, UNITS)
        left = allotted(terms, steps, claimed[earlier].clip(0).sum(axis=0)[cells].ravel(), is_out)
        if event.product in NETWORKS:  # its files earn no more than its claim does
            earned = (bill(terms, each, is_out)["revenue"].tolist() for each in (steps, left))
            assert next(earned) == pytest.approx(next(earned))
        own = left["net_kwh" if product else "revenue"].to_numpy()
        claimed[event.position][cells] = own.reshape(-1, contract.steps)
    return claimed


@pytest.mark.parametrize("seed", range(8))
def test_the_claims_on_a_homes_half_hour_never_add_up_to_more_than_it_delivered(seed):
    rng = np.random.default_rng(seed)
    terms = []
    for product in [NETWORKS[0], "dfs", *rng.choice([*NETWORKS, "dfs", None], 2)]:
        start, end = FIVE + np.sort(rng.choice(PERIODS + 1, 2, replace=False)) * HALF_HOUR
        terms.append({"start": start, "end": end, "product": product})
        terms[-1] |= {"location": rng.choice(["x", "y", None]), "required_kw": rng.uniform(0, 6)}
        terms[-1] |= {"price_per_kwh": rng.integers(1, 3)}
    kwh = rng.normal(0.6, 0.5, (len(UNITS), PERIODS))
    kwh[-1] = kwh[0] / 2
    claimed = claims(overlaps_of(terms, rng.random((len(terms), len(UNITS))) < 0.35), kwh)
    by_home = pd.DataFrame(claimed.clip(0).sum(axis=0)).groupby(HOME_OF).sum().to_numpy()
    assert by_home.any()
    assert (by_home <= kwh[:HOMES].clip(0) + 1e-9).all()


def test_of_two_networks_that_count_one_meter_the_second_has_nothing_of_it_and_is_named():
    one = {"start": FIVE, "end": FIVE + HALF_HOUR, "product": NETWORKS[0], "required_kw": 1}
    terms = [one | {"location": "x", "price_per_kwh": 2}, one | {"price_per_kwh": 1}]
    overlaps = overlaps_of(terms, np.eye(2, len(UNITS), 2))
    claimed = claims(overlaps, np.ones((len(UNITS), 1)))
    assert claimed[..., 0].tolist() == [[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 0]]
    assert overlaps.notes([], unsettled=True)[0].endswith(": 1 behind 0.")
