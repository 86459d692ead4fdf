from unittest.mock import Mock

import pytest

from pipelines.forecast import demand
from storage.errors import StoreError


@pytest.mark.parametrize(
    "error", [MemoryError(), RuntimeError("std::bad_alloc"), StoreError("bucket", "SlowDown")]
)
def test_bl01_does_not_stand_in_for_a_model_that_only_lacked_memory_or_its_store(
    monkeypatch, error
):
    run, fit = Mock(), Mock(**{"predict.side_effect": error})
    monkeypatch.setattr(demand, "pinned", Mock())
    monkeypatch.setattr(demand, "registered_fit", Mock(return_value=fit))
    with pytest.raises(type(error)) as raised:
        demand._baselines_kwh(run, 0, Mock())
    assert raised.value is error
    run.flag.assert_not_called()
