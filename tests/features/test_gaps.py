import numpy as np
import pytest

from features.gaps import fill_short_gaps
from features.panel import ReadingFlag
from tests.training.demand.panels import panel_of


def with_gap(periods):
    kwh = np.tile(np.arange(48.0), (1, 2, 1))
    kwh[0, 0, periods] = np.nan
    return panel_of(kwh)


@pytest.mark.parametrize("periods", [[5], [5, 6]])
def test_a_short_gap_is_bridged_and_flagged(periods):
    panel = with_gap(periods)
    filled = fill_short_gaps(panel)
    assert filled.kwh[0, 0, periods].tolist() == periods
    assert np.flatnonzero(filled.flags[0, 0] == ReadingFlag.FILLED).tolist() == periods
    assert np.isnan(panel.kwh[0, 0, periods]).all()


@pytest.mark.parametrize("periods", [[5, 6, 7], [0], [47]])
def test_a_long_gap_or_one_at_midnight_stays_missing(periods):
    filled = fill_short_gaps(with_gap(periods))
    assert np.isnan(filled.kwh[0, 0, periods]).all()
    assert (filled.flags[0, 0, periods] == ReadingFlag.MISSING).all()
