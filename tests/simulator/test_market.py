import shutil

import pandas as pd

from simulator.market import sell_events
from storage.products import FOLDER, load_product


def test_every_event_is_sold_to_a_product_that_takes_its_size(simulated_portfolio, tmp_path):
    folder = shutil.copytree(simulated_portfolio, tmp_path / "portfolio")
    before = pd.read_csv(folder / "events.csv")
    sell_events(folder, tmp_path / FOLDER)
    sold = pd.read_csv(folder / "events.csv")
    assert sold[list(before)].equals(before)
    [name] = sold["product"].unique()
    assert (sold["required_kw"] > load_product(tmp_path, name).bidding.min_kw).all()
    assert (sold["revenue_per_kwh"] > sold["price_per_kwh"]).all()
