"""What MLflow runs to serve the registered GAMs. `predict` takes rows of the substations table."""

from pathlib import Path
from typing import Any

import mlflow

from training.substations.model import FeatureModel


class ServedGams(mlflow.pyfunc.PythonModel):  # type: ignore[misc]
    """A `FeatureModel` as an MLflow model."""

    def load_context(self, context: Any) -> None:
        self.model = FeatureModel.load(Path(context.artifacts["fit"]))

    def predict(self, context: Any, model_input: Any, params: Any = None) -> Any:
        return self.model.predict(model_input.set_index("substation_id")).reset_index()


mlflow.models.set_model(ServedGams())
