"""The demand designs that the daily job chooses among. Each can be saved, loaded and logged."""

from collections.abc import Sequence

from training.demand.bl01 import Bl01Design
from training.demand.boosted import BoostedDesign
from training.demand.regression import RegressionDesign

BuiltInDesign = Bl01Design | RegressionDesign | BoostedDesign

REGRESSION = RegressionDesign("regression", window_days=90, half_life_days=14, prior_days=30)
_CANDIDATES: list[BuiltInDesign] = [
    Bl01Design(),
    REGRESSION,
    RegressionDesign("regression-recent", window_days=21, half_life_days=4, prior_days=60),
    BoostedDesign("lightgbm", REGRESSION, regression_share=0),
    BoostedDesign("combined", REGRESSION, regression_share=0.5),
]
WITH_USER_FEATURES = BoostedDesign(
    "combined-features", REGRESSION, regression_share=0.5, has_user_features=True
)
DESIGNS: dict[str, BuiltInDesign] = {each.name: each for each in [*_CANDIDATES, WITH_USER_FEATURES]}
DEFAULT_DESIGN = "combined"


def candidates(user_features: Sequence[str]) -> dict[str, BuiltInDesign]:
    """Return the designs that selection compares, given the names of the user's own features."""
    return DESIGNS if user_features else {design.name: design for design in _CANDIDATES}
