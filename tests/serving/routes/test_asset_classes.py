import pandas as pd
import pytest

from serving.places import PlaceTotals
from serving.routes.asset_classes import shown_classes

PLACE = {"gsp_group": "_A", "gsp": "x", "zone": "1"}


@pytest.mark.parametrize(
    ("meters", "inside", "min_homes", "withheld"),
    [
        # The total less the rest would be one home.
        ({"household": 90}, {"ev": 10, "solar": 1}, 5, {"ev", "solar"}),
        ({"household": 90}, {"ev": 10, "solar": 5}, 5, set()),
        ({"household": 90}, {"ev": 10, "solar": 1}, 0, set()),
        # Either class, less the total of its own meters, would be two cars.
        ({"household": 90, "ev": 10}, {"ev": 2}, 5, {"household", "ev"}),
        ({"household": 90, "ev": 10}, {}, 5, set()),
    ],
)
def test_a_few_devices_cannot_be_had_by_subtraction(meters, inside, min_homes, withheld):
    cells = pd.DataFrame(meters.items(), columns=["asset_class", "forecast_homes"]).assign(**PLACE)
    inside = pd.DataFrame(inside.items(), columns=["asset_class", "homes"])
    inside = inside.assign(gsp_group="_A", home_class="household")
    rows = shown_classes(PlaceTotals(cells, cells["forecast_homes"], min_homes), inside, min_homes)
    for location in ("_A", "portfolio"):
        assert {
            *rows["asset_class"][~rows["is_shown"] & (rows["location"] == location)]
        } == withheld
