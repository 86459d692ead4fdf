"""What MLflow runs to serve a registered fit, so that no model is ever a pickle.

`predict` takes a dict of `inputs`, `first` and `last`. For demand, `inputs` is a Panel and the
dict also names its `shard`; for flexibility it is GroupDays.
"""

from pathlib import Path
from typing import Any

import mlflow

from training.demand.designs import DESIGNS as DEMAND_DESIGNS
from training.flexibility.designs import DESIGNS as FLEXIBILITY_DESIGNS


class ServedFit(mlflow.pyfunc.PythonModel):  # type: ignore[misc]
    def load_context(self, context: Any) -> None:
        self.design = context.model_config["design"]
        self.folder = Path(context.artifacts["fit"])

    def predict(self, context: Any, model_input: Any, params: Any = None) -> Any:
        asked = model_input["inputs"], model_input["first"], model_input["last"]
        if "shard" in model_input:
            folder = self.folder / f"shard-{model_input['shard']:04d}"
            return DEMAND_DESIGNS[self.design].load(folder).predict(*asked)
        return FLEXIBILITY_DESIGNS[self.design].load(self.folder).predict(*asked)


mlflow.models.set_model(ServedFit())
