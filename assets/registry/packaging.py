"""A predictor as an MLflow pyfunc that needs nothing else: its weights, its scalers and the code that reads them."""

import os
import tempfile
import zipfile
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from shelfcast.models.prediction.predictor import Predictor

PREDICTOR = "artifacts/predictor"
"""Where MLflow puts the predictor's folder inside the model's."""
_PACKAGES = ("shelfcast", "shelfcast.models", "shelfcast.assets")
_REQUIREMENTS = (
    *("mlflow", "numpy", "pandas", "polars", "pyarrow", "pydantic", "pyyaml", "scipy", "torch", "safetensors"),
    *("lightgbm", "holidays", "fsspec", "rich", "charset-normalizer", "python-dateutil", "sentencepiece"),
    *("fastexcel", "hijridate"),
)


def save_pyfunc(predictor: "Predictor", folder: Path) -> None:
    from mlflow import pyfunc
    from mlflow.models import ModelSignature
    from mlflow.types import ParamSchema, ParamSpec

    with tempfile.TemporaryDirectory() as scratch:
        parts = {"predictor": Path(scratch) / "predictor", "code": Path(scratch) / "shelfcast.zip"}
        predictor.save(parts["predictor"])
        _zip_code(parts["code"])
        pyfunc.save_model(
            str(folder),
            python_model=str(Path(__file__).with_name("pyfunc_model.py")),
            artifacts={name: str(path) for name, path in parts.items()},
            signature=ModelSignature(params=ParamSchema([ParamSpec("as_of", "string", "")])),
            # A build tag such as +cpu is on no public index.
            pip_requirements=[f"{name}=={version(name).partition('+')[0]}" for name in _REQUIREMENTS],
        )


def _zip_code(path: Path) -> None:
    """In a checkout these packages lie side by side, and once installed one inside another."""
    roots = {Path(*package.split(".")): Path(import_module(package).__path__[0]) for package in _PACKAGES}
    sources = {
        place / file.relative_to(root): file
        for place, root in roots.items()
        for folder, _, _ in os.walk(root, followlinks=True)  # an install may be a tree of links
        for file in Path(folder).glob("*.py")
    }
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for name, file in sorted(sources.items()):
            archive.write(file, name)
