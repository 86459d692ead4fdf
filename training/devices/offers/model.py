"""Everything that is learned to make offers for EVs and wet appliances."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from features.arrays import Floats, Ints, Texts
from features.devices.cycles import EV, WET_APPLIANCES
from features.devices.usage import DeviceUsage
from features.threads import thread_map
from training.devices.calibration import fit_calibration, log_odds
from training.devices.offers.outcomes import offer_outcomes
from training.devices.offers.rules import NO_ROOM, TOO_FEW, UNLIKELY, OfferRules, exclusion_reasons
from training.devices.offers.windows import choose_windows, shape_offers, similar_cycles
from training.devices.starts.boosted import BoostedStartModel

# The priors weigh as much as this many of the fleet's own days.
PRIOR_SHARE, PRIOR_COMMON_SD, PRIOR_DAYS = 0.85, 0.15, 10
# An added standard deviation, for holidays and changes of season that the held-out weeks lack.
UNSEEN_SD = 0.15

HELD_OUT_DAYS = 56
L2_PENALTY = 2.0
FLEETS = {"ev": [EV], "wet_appliance": list(WET_APPLIANCES)}


@dataclass(frozen=True)
class Fleet:
    """How much of their energy one kind of device's offers turn out to hold.

    Devices stay away independently, which averages out, and together, as in a holiday week, which
    does not. Both variances are measured on days that the model of starts had not seen.
    """

    share: float = PRIOR_SHARE  # of its `max_kwh` that an offer holds when it is there
    square_share: float = PRIOR_SHARE  # the mean of that share's square
    common_spread: float = PRIOR_COMMON_SD  # a day's shared deviation, over its mean total

    @classmethod
    def fit(cls, offers: pd.DataFrame) -> "Fleet":
        """Return the estimates from offers with their `day`, `is_there` and `there_kwh`."""
        there = offers[offers["is_there"] == 1]
        if len(there) < PRIOR_DAYS:
            return cls()
        independent = cls(
            float(there["there_kwh"].sum() / there["max_kwh"].sum()),
            float((there["there_kwh"] ** 2).sum() / (there["max_kwh"] ** 2).sum()),
        )
        moments = independent._moments(offers).assign(kwh=offers["there_kwh"])
        days = moments.groupby(offers["day"]).sum()
        excess = ((days["kwh"] - days["mean"]) ** 2).sum() - days["variance"].sum()
        observed = max(excess / (days["mean"] ** 2).sum(), 0) * len(days)
        common = (observed + PRIOR_COMMON_SD**2 * PRIOR_DAYS) / (len(days) + PRIOR_DAYS)
        return replace(independent, common_spread=float(np.sqrt(common)))

    def energy(self, offers: pd.DataFrame, confidence: float) -> dict[str, float]:
        """Return one day's total in kWh: as offered, as expected, and firm at that confidence.

        firm = mean - z sqrt(independent variance + (common_spread^2 + UNSEEN_SD^2) mean^2), where z
        is the normal quantile of `confidence`.
        """
        mean, variance = self._moments(offers).sum()
        sd = np.sqrt(variance + (self.common_spread**2 + UNSEEN_SD**2) * mean**2)
        return {
            "offered_kwh": float(offers["max_kwh"].sum()),
            "expected_kwh": float(mean),
            "firm_kwh": float(np.clip(mean - ndtri(confidence) * sd, 0, mean)),
        }

    def _moments(self, offers: pd.DataFrame) -> pd.DataFrame:
        probability, kwh = offers["probability"], offers["max_kwh"]
        mean = probability * self.share * kwh
        variance = probability * self.square_share * kwh**2 - mean**2
        return pd.DataFrame({"mean": mean, "variance": variance})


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
        learned = {name: value for name, value in vars(self).items() if name != "starts"}
        (folder / "offers.json").write_text(json.dumps(learned, indent=1, default=asdict))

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
