"""Everything that is learned to make offers for EVs and wet appliances."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from features.arrays import Floats, Ints, Texts
from features.devices.cycles import EV, WET_APPLIANCES
from features.devices.usage import DeviceUsage
from features.threads import thread_map
from training.devices.calibration import fit_calibration, log_odds
from training.devices.offers import reasons
from training.devices.offers.fleet import Fleet
from training.devices.offers.outcomes import offer_outcomes
from training.devices.offers.precedents import precedents
from training.devices.offers.rules import OfferRules
from training.devices.offers.shapes import shape_offers
from training.devices.offers.windows import choose_windows
from training.devices.starts.boosted import BoostedStartModel

HELD_OUT_DAYS = 56
L2_PENALTY = 2.0
FLEETS = {"ev": [EV], "wet_appliance": list(WET_APPLIANCES)}


@dataclass(frozen=True)
class OfferModel:
    starts: BoostedStartModel
    calibration: list[float]
    fleets: dict[str, Fleet]
    held_out_offers: int  # behind the calibration

    @classmethod
    def fit(cls, usage: DeviceUsage, rules: OfferRules) -> "OfferModel":
        """Make offers for the latest days without having seen them, and learn how often they held.

        A window is the best of many on the very runs that chose it, so its own chance runs high.
        """
        with_runs = usage.days - int(usage.is_used.any(axis=0).argmax())
        first = usage.days - max(min(HELD_OUT_DAYS, with_runs // 2), 1)
        known_then = usage.through(max(first - usage.lag_days, 0))
        earlier, latest = thread_map(BoostedStartModel.fit, [known_then, usage])
        # The last day is left out, since only its shorter offers have ended.
        offers, _ = _draft(earlier, usage, np.arange(first, max(usage.days - 1, first + 1)), rules)
        offers = offers.join(offer_outcomes(offers, usage)).dropna(subset="is_there")
        happened = (offers["is_there"] == 1).to_numpy()
        weights = fit_calibration(_terms(offers), happened, _odds(offers), L2_PENALTY).tolist()
        offers["probability"] = _calibrated(offers, weights)
        kept = offers[offers["probability"] >= rules.min_probability]
        fleets = {
            name: Fleet.fit(kept[kept["asset_class"].isin(kinds)]) for name, kinds in FLEETS.items()
        }
        return cls(latest, weights, fleets, len(offers))

    def offers(
        self, usage: DeviceUsage, days: Ints, rules: OfferRules
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The offers for each `date`, and the `reason` of each device that has none."""
        offers, why_not = _draft(self.starts, usage, days, rules)
        offers["probability"] = _calibrated(offers, self.calibration)
        offers = offers[offers["probability"] >= rules.min_probability]
        why_not[offers["device"], np.searchsorted(days, offers["day"])] = ""
        dates = np.array([usage.date(day) for day in days], object)
        device, column = np.nonzero(why_not != "")
        declined = pd.DataFrame(
            {
                "date": dates[column],
                "unit_id": usage.devices["unit_id"].array[device],
                "reason": pd.array(why_not[device, column], "str"),
            }
        )
        offers = offers.assign(date=dates[np.searchsorted(days, offers["day"])])
        return offers.drop(columns=["device", "day", "chance", "runs"]), declined

    def save(self, folder: Path) -> None:
        self.starts.save(folder)
        fleets = {name: asdict(fleet) for name, fleet in self.fleets.items()}
        learned = {
            "calibration": self.calibration,
            "fleets": fleets,
            "held_out_offers": self.held_out_offers,
        }
        (folder / "offers.json").write_text(json.dumps(learned, indent=1))

    @classmethod
    def load(cls, folder: Path) -> "OfferModel":
        learned = json.loads((folder / "offers.json").read_text())
        fleets = {name: Fleet(**fleet) for name, fleet in learned.pop("fleets").items()}
        return cls(BoostedStartModel.load(folder), fleets=fleets, **learned)


def _draft(
    starts: BoostedStartModel, usage: DeviceUsage, days: Ints, rules: OfferRules
) -> tuple[pd.DataFrame, Texts]:
    """Uncalibrated offers, and for each device and day what to say if none of them is kept."""
    why_not = reasons.bars(usage, days)
    device, column = np.nonzero(why_not == "")
    past = precedents(usage, device, days[column], usage.latest_runs(days)[device, column], rules)
    windows = choose_windows(past, starts(usage, days)[device, column], rules)
    offers = shape_offers(usage, past, windows, rules)
    why_not[device, column] = reasons.TOO_FEW
    why_not[device[windows["case"]], column[windows["case"]]] = reasons.NO_ROOM
    why_not[offers["device"], np.searchsorted(days, offers["day"])] = reasons.UNLIKELY
    return offers, why_not


def _odds(offers: pd.DataFrame) -> Floats:
    return log_odds(offers["chance"].to_numpy(float))


def _terms(offers: pd.DataFrame) -> Floats:
    is_ev = (offers["asset_class"] == EV).to_numpy()
    shared = np.column_stack([np.ones(len(offers)), _odds(offers), offers["runs"] ** -0.5])
    return np.hstack([shared * is_ev[:, None], shared * ~is_ev[:, None]])


def _calibrated(offers: pd.DataFrame, weights: list[float]) -> Floats:
    return np.asarray(expit(_odds(offers) + _terms(offers) @ weights))
