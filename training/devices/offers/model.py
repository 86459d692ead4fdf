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
from training.devices.offers.fleet import Fleet
from training.devices.offers.outcomes import offer_outcomes
from training.devices.offers.rules import NO_ROOM, TOO_FEW, UNLIKELY, OfferRules, exclusion_reasons
from training.devices.offers.shapes import shape_offers
from training.devices.offers.similar_cycles import similar_cycles
from training.devices.offers.windows import choose_windows
from training.devices.starts.boosted import BoostedStartModel

HELD_OUT_DAYS = 56
L2_PENALTY = 2.0
FLEETS = {"ev": [EV], "wet_appliance": list(WET_APPLIANCES)}


@dataclass(frozen=True)
class OfferModel:
    """A model of starts, the calibration of offers' probabilities, and each fleet's totals."""

    starts: BoostedStartModel
    calibration: list[float]
    fleets: dict[str, Fleet]
    held_out_offers: int  # how many the calibration was fitted to

    @classmethod
    def fit(cls, usage: DeviceUsage, rules: OfferRules) -> "OfferModel":
        """Return the model, calibrated on offers for the latest days made without seeing them.

        A window is the best of many on the cycles that chose it, so its raw probability is high.
        """
        days_used = usage.day_count - int(usage.is_used.any(axis=0).argmax())
        first = usage.day_count - max(min(HELD_OUT_DAYS, days_used // 2), 1)
        before_held_out = usage.through(max(first - usage.lag_days, 0))
        earlier, latest = thread_map(BoostedStartModel.fit, [before_held_out, usage])
        # The last day is left out, since only its shorter offers have ended.
        days = np.arange(first, max(usage.day_count - 1, first + 1))
        offers, _ = _uncalibrated_offers(earlier, usage, days, rules)
        offers = offers.join(offer_outcomes(offers, usage)).dropna(subset="is_there")
        happened = (offers["is_there"] == 1).to_numpy()
        weights = fit_calibration(_terms(offers), happened, _logits(offers), L2_PENALTY).tolist()
        offers["probability"] = _calibrated(offers, weights)
        kept = offers[offers["probability"] >= rules.min_probability]
        fleets = {
            name: Fleet.fit(kept[kept["asset_class"].isin(kinds)]) for name, kinds in FLEETS.items()
        }
        return cls(latest, weights, fleets, len(offers))

    def offers(
        self, usage: DeviceUsage, days: Ints, rules: OfferRules
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the offers for each `date`, and the `reason` of each device that has none."""
        offers, reasons = _uncalibrated_offers(self.starts, usage, days, rules)
        offers["probability"] = _calibrated(offers, self.calibration)
        offers = offers[offers["probability"] >= rules.min_probability]
        reasons[offers["device"], np.searchsorted(days, offers["day"])] = ""
        dates = np.array([usage.date(day) for day in days], object)
        device, column = np.nonzero(reasons != "")
        declined = pd.DataFrame({"date": dates[column]})
        declined["unit_id"] = usage.devices["unit_id"].array[device]
        declined["reason"] = pd.array(reasons[device, column], "str")
        offers = offers.assign(date=dates[np.searchsorted(days, offers["day"])])
        return offers.drop(columns=["device", "day", "raw_probability", "cycles"]), declined

    def save(self, folder: Path) -> None:
        self.starts.save(folder)
        fleets = {name: asdict(fleet) for name, fleet in self.fleets.items()}
        learned = vars(self) | {"fleets": fleets}
        del learned["starts"]
        (folder / "offers.json").write_text(json.dumps(learned, indent=1))

    @classmethod
    def load(cls, folder: Path) -> "OfferModel":
        learned = json.loads((folder / "offers.json").read_text())
        fleets = {name: Fleet(**fleet) for name, fleet in learned.pop("fleets").items()}
        return cls(BoostedStartModel.load(folder), fleets=fleets, **learned)


def _uncalibrated_offers(
    starts: BoostedStartModel, usage: DeviceUsage, days: Ints, rules: OfferRules
) -> tuple[pd.DataFrame, Texts]:
    """Return candidate offers, and device x day: the reason to give if none of them is kept."""
    reasons = exclusion_reasons(usage, days)
    device, column = np.nonzero(reasons == "")
    latest = usage.latest_cycles(days)[device, column]
    past = similar_cycles(usage, device, days[column], latest, rules)
    windows = choose_windows(past, starts(usage, days)[device, column], rules)
    offers = shape_offers(usage, past, windows, rules)
    reasons[device, column] = TOO_FEW
    reasons[device[windows["case"]], column[windows["case"]]] = NO_ROOM
    reasons[offers["device"], np.searchsorted(days, offers["day"])] = UNLIKELY
    return offers, reasons


def _logits(offers: pd.DataFrame) -> Floats:
    return log_odds(offers["raw_probability"].to_numpy(float))


def _terms(offers: pd.DataFrame) -> Floats:
    is_ev = (offers["asset_class"] == EV).to_numpy()
    shared = np.column_stack([np.ones(len(offers)), _logits(offers), offers["cycles"] ** -0.5])
    return np.hstack([shared * is_ev[:, None], shared * ~is_ev[:, None]])


def _calibrated(offers: pd.DataFrame, weights: list[float]) -> Floats:
    return np.asarray(expit(_logits(offers) + _terms(offers) @ weights))
