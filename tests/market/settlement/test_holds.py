import numpy as np
import pandas as pd

from market.settlement.holds import HoldReason, join_reasons, split_reasons


def test_the_texts_that_stored_decisions_are_keyed_on_never_change():
    assert set(HoldReason) >= {
        "dead meter: it read exactly zero for hours, which it does not usually do",
        "wrong unit: the day's readings are out by a factor of 100 or more",
        "suspended meter: too few whole days, or stuck at one value",
        "undeclared meter: it is not in units",
        "letter case: another id differs from this one only in case",
        "enrolment unsaid: give the event an enrolment of opt_in or opt_out",
        "not enrolled: it opted in, but was not enrolled on the day",
    }


def test_several_reasons_are_stored_as_one_text_and_read_back():
    checks = {reason: np.array([False, True]) for reason in HoldReason}
    none, every = join_reasons(checks, pd.RangeIndex(2))
    assert pd.isna(none)
    assert split_reasons(every) == list(HoldReason)
    assert all(reason.customer_text for reason in HoldReason)
