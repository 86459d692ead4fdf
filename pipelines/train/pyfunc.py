"""What MLflow runs to serve a registered fit, so that no model is ever a pickle.

For demand and flexibility, `predict` takes a dict of `inputs`, `first` and `last`. For demand,
`inputs` is a Panel and the dict also names its `shard`; for flexibility it is a GroupHistory. For
devices it takes a dict of `usage`, `days` and `rules`.
"""

from pathlib import Path
from typing import Any

import mlflow

from storage.seals import verify
from training.demand.designs import DESIGNS as DEMAND_DESIGNS
from training.devices.offers.model import OfferModel
from training.flexibility.designs import FlexibilityFit


class ServedFit(mlflow.pyfunc.PythonModel):  # type: ignore[misc]
    """A registered fit, whose files are checked against their seal when it is loaded."""

    def load_context(self, context: Any) -> None:
        self.design = context.model_config["design"]
        self.folder = verify(Path(context.artifacts["fit"]))

    def predict(self, context: Any, model_input: Any, params: Any = None) -> Any:
        if "usage" in model_input:
            return OfferModel.load(self.folder).offers(**model_input)[0]
        arguments = model_input["inputs"], model_input["first"], model_input["last"]
        if "shard" in model_input:
            folder = verify(self.folder / f"shard-{model_input['shard']:04d}")
            return DEMAND_DESIGNS[self.design].load(folder).predict(*arguments)
        return FlexibilityFit.load(self.folder).predict(*arguments)


mlflow.models.set_model(ServedFit())
