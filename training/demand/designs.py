"""The demand models that selection chooses among."""

from training.demand.benchmark import Bl01Design
from training.demand.boosted import BoostedDesign
from training.demand.model import DemandDesign, DemandFit
from training.demand.regression import RegressionDesign

__all__ = ["DEFAULT_DESIGN", "DESIGNS", "REGRESSION", "DemandDesign", "DemandFit"]

REGRESSION = RegressionDesign("regression", window_days=90, half_life_days=14, prior_days=60)
_CANDIDATES: tuple[DemandDesign, ...] = (
    Bl01Design(),
    REGRESSION,
    RegressionDesign("regression-recent", window_days=21, half_life_days=4, prior_days=60),
    BoostedDesign("lightgbm", REGRESSION, regression_share=0),
    BoostedDesign("combined", REGRESSION, regression_share=0.4),
)
DESIGNS: dict[str, DemandDesign] = {design.name: design for design in _CANDIDATES}
DEFAULT_DESIGN = "combined"
