"""The models of starts, by name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from features.devices.usage import DeviceUsage
from training.devices.starts import patterns
from training.devices.starts.arima import fit_arima
from training.devices.starts.boosted import DEFAULT_FEATURES, BoostedStartModel
from training.devices.starts.classifiers import fit_logistic
from training.devices.starts.examples import Feature, Predict


@dataclass(frozen=True)
class StartDesign:
    fit: Callable[[DeviceUsage, Sequence[Feature]], Predict]
    features: tuple[str, ...] = ()  # its usual ones; none if it takes none


DEFAULT_DESIGN = "lightgbm"
DESIGNS = {
    "frequency": StartDesign(lambda *_: patterns.frequency),
    "most-frequent-time": StartDesign(lambda *_: patterns.most_frequent_time),
    "pattern-matching": StartDesign(lambda *_: patterns.pattern_matching),
    "arima": StartDesign(lambda usage, _: fit_arima(usage)),
    "logistic": StartDesign(partial(fit_logistic, is_weighted=False), ("thesis",)),
    "logistic-weighted": StartDesign(partial(fit_logistic, is_weighted=True), ("thesis",)),
    "lightgbm": StartDesign(BoostedStartModel.fit, DEFAULT_FEATURES),
}
