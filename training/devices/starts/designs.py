"""The models of starts, by name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from features.devices.usage import Usage
from training.devices.starts import patterns
from training.devices.starts.arima import fit_arima
from training.devices.starts.boosted import DEFAULT_FEATURES, Boosted
from training.devices.starts.classifiers import fit_logistic
from training.devices.starts.examples import Feature, Predict


@dataclass(frozen=True)
class Design:
    fit: Callable[[Usage, Sequence[Feature]], Predict]
    features: tuple[str, ...] = ()  # its usual ones; none if it takes none


DEFAULT_DESIGN = "lightgbm"
DESIGNS = {
    "frequency": Design(lambda *_: patterns.frequency),
    "most-frequent-time": Design(lambda *_: patterns.most_frequent_time),
    "pattern-matching": Design(lambda *_: patterns.pattern_matching),
    "arima": Design(lambda usage, _: fit_arima(usage)),
    "logistic": Design(partial(fit_logistic, is_weighted=False), ("thesis",)),
    "logistic-weighted": Design(partial(fit_logistic, is_weighted=True), ("thesis",)),
    "lightgbm": Design(Boosted.fit, DEFAULT_FEATURES),
}
