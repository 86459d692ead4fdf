"""Plan batteries with EMHASS. `benchmarks.batteries` runs this in an environment that has it.

python benchmarks/emhass_plans.py DAYS.json PLANS.json
"""

import asyncio
import json
import logging
import sys
from pathlib import Path
from typing import Any

import emhass
import numpy as np
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

LOG, DATA = logging.getLogger("emhass"), Path(emhass.__file__).parent / "data"
PATHS = {"associations_path": DATA / "associations.csv"}
WATTS = 2000  # for a kWh in a half hour


async def optimiser(battery: dict[str, float]) -> Any:
    """Return EMHASS with its default settings, but for one battery and no other device."""
    config = await utils.build_config(PATHS, LOG, DATA / "config_defaults.json")
    config |= {
        "set_use_battery": True,
        "set_nodischarge_to_grid": False,
        "number_of_deferrable_loads": 0,
        "maximum_power_from_grid": 50_000,
        "maximum_power_to_grid": 50_000,
        "battery_nominal_energy_capacity": 1000 * battery["capacity_kwh"],
        "battery_minimum_state_of_charge": battery["reserve_pct"] / 100,
        "battery_maximum_state_of_charge": 1,
        "weight_battery_discharge": battery["wear_per_kwh"],
    }
    for way in ("charge", "discharge"):
        config[f"battery_{way}_power_max"] = 1000 * battery["power_kw"]
        config[f"battery_{way}_efficiency"] = battery["efficiency"] ** 0.5
    parts = utils.get_yaml_parse(await utils.build_params(PATHS, {}, config, LOG), LOG)
    return Optimization(*parts, "unit_load_cost", "unit_prod_price", "profit", PATHS, LOG)


def main(days: Path, plans: Path) -> None:
    """Write each battery's kWh in each half hour of the days, laid end to end."""
    planned = []
    for battery in json.loads(days.read_text()):
        peer, reserve, kwh = asyncio.run(optimiser(battery)), battery["reserve_pct"] / 100, []
        for home_kwh, bought, sold in map(np.array, battery["days"]):
            ts = pd.date_range("2000-01-01", periods=len(bought), freq="30min", tz="UTC")
            sun, load = WATTS * (-home_kwh).clip(0), WATTS * home_kwh.clip(0)
            plan = peer.perform_optimization(
                pd.DataFrame(index=ts), sun, load, bought / 1000, sold / 1000, reserve, reserve
            )
            kwh += list(-plan["P_batt"] / WATTS)
        planned.append(kwh)
    plans.write_text(json.dumps(planned))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
