from datetime import date

import numpy as np
import pandas as pd
import pytest

from features.calendar import days_between
from studies.quality_report.coverage import Coverage, DayStatus
from studies.quality_report.page import coverage_picture

DAYS = days_between(date(2024, 1, 1), date(2024, 1, 10))


def covering(states, groups):
    ids = [f"u{n}" for n in range(len(states))]
    units = pd.DataFrame({"unit_id": ids, "gsp_group": groups, "last_reading_date": DAYS[-1]})
    return Coverage(DAYS, units, states)


def labels(pane):
    return [label.get_text() for label in pane.get_yticklabels()]


def test_among_a_hundred_thousand_a_small_regions_outage_and_one_bad_meter_both_show():
    states = np.full((100_000, len(DAYS)), DayStatus.METERED, np.uint8)
    groups = np.where(np.arange(len(states)) % 1000 == 0, "_P", "_A")
    states[groups == "_P", 4] = DayStatus.MISSING
    states[77, 2:] = DayStatus.PARTIAL
    _, bands, named = coverage_picture(covering(states, groups)).axes
    shares = bands.images[0].get_array()
    assert len(shares) < 160
    assert shares[-1].tolist() == [0, 0, 0, 0, 1, 0, 0, 0, 0, 0]
    assert labels(bands) == ["_A", "_P"]
    assert (len(labels(named)), labels(named)[0]) == (30, "u77")


def test_a_few_units_are_all_named_worst_first():
    states = np.full((3, len(DAYS)), DayStatus.METERED, np.uint8)
    states[1, :5], states[2, 0] = DayStatus.FILLED, DayStatus.MISSING
    _, named = coverage_picture(covering(states, "_A")).axes
    assert labels(named) == ["u2", "u1", "u0"]


def test_no_units_make_no_picture():
    with pytest.raises(ValueError, match="no coverage"):
        coverage_picture(covering(np.zeros((0, len(DAYS)), np.uint8), "_A"))
