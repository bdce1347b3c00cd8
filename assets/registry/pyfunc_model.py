"""The file that MLflow runs to open a registered model. It is copied into each version, so it must stand alone."""

import sys
from importlib.util import find_spec

from mlflow.models import set_model
from mlflow.pyfunc.model import PythonModel, PythonModelContext


class ShelfcastModel(PythonModel):
    def load_context(self, context: PythonModelContext) -> None:
        if find_spec("shelfcast") is None:
            sys.path.append(context.artifacts["code"])
        from shelfcast.assets.serving import Service

        self._service = Service(context.artifacts["predictor"])

    # MLflow would read type hints here as a schema for the input.
    def predict(self, context, model_input, params=None):  # type: ignore[no-untyped-def]
        return self._service.answer(model_input, (params or {}).get("as_of") or None)


set_model(ShelfcastModel())
