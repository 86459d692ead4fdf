import errno
import os
from unittest.mock import MagicMock, Mock

import pandas as pd
import pytest

from pipelines.forecast import asset_classes, demand, drivers
from storage.errors import StoreError
from tests.training.demand.panels import habits, panel_of

each_shortage = pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        RuntimeError("std::bad_alloc"),
        OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)),
        StoreError("bucket", "SlowDown"),
    ],
)


@each_shortage
def test_bl01_does_not_stand_in_for_a_model_that_only_met_a_shortage(monkeypatch, error):
    run, fit = Mock(), Mock(**{"predict.side_effect": error})
    monkeypatch.setattr(demand, "pinned", Mock())
    monkeypatch.setattr(demand, "registered_fit", Mock(return_value=fit))
    with pytest.raises(type(error)) as raised:
        demand._baselines_kwh(run, 0, Mock())
    assert raised.value is error
    run.flag.assert_not_called()


@each_shortage
def test_a_shortage_stops_the_splits_by_driver_and_class(error):
    panel, fit = panel_of(habits(1, 3)), Mock(**{"predict.side_effect": error})
    run = MagicMock(day=panel.days[-1], **{"marts.shards": [0], "has.side_effect": error})
    cells = pd.DataFrame({"gsp": "a", "peak_kwh": 1.0}, panel.unit_ids)
    with pytest.raises(type(error)):
        drivers.save_shard_drivers(run, 0, fit, panel, panel.kwh[:, -1], cells)
    with pytest.raises(type(error)):
        asset_classes.split_by_class(run)
