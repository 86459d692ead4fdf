import weakref
from dataclasses import replace

import pytest

from features.calendar import DAY
from pipelines.inputs import ForecastInputs
from storage.marts import Marts
from storage.runs import Run
from tests.support import LAST_DAY

pytestmark = pytest.mark.slow


def test_tasks_share_what_the_latest_run_has_read_and_no_more(simulated_workspace):
    run = Run.begin(simulated_workspace, "one", LAST_DAY, Marts.open(simulated_workspace))
    inputs, since = ForecastInputs.for_run(run), LAST_DAY - 20 * DAY
    assert ForecastInputs.for_run(Run.open(simulated_workspace, "one")) is inputs
    assert inputs.weather(since) is inputs.weather(since) is not inputs.weather(since + DAY)
    assert inputs.participation(inputs.events(since)) is inputs.participation(inputs.events(since))

    held = weakref.ref(inputs)
    del inputs
    assert ForecastInputs.for_run(replace(run, day=since)).day == since
    assert held() is None
