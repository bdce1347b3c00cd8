"""Saving and opening the model of any family."""

from pathlib import Path

from shelfcast.errors import ShelfcastError
from shelfcast.models.families import FAMILIES, implementation
from shelfcast.models.inputs.batch import Shape
from shelfcast.models.training.model import Model
from shelfcast.stored import read_manifest, write_manifest

from .factory import new_model


def save_model(family: str, model: Model, folder: Path) -> None:
    """Every setting is written out, so that a change of defaults cannot change a stored model."""
    write_manifest(folder / "model.json", {"family": family, "options": model.options.model_dump(mode="json")})
    model.save(folder)


def load_model(folder: Path, shape: Shape) -> Model:
    manifest = read_manifest(folder / "model.json")
    family = manifest["family"]
    if family not in FAMILIES:
        raise ShelfcastError(f"{folder} holds a '{family}' model, which this Shelfcast does not have. Upgrade it.")
    model = new_model(family, shape, implementation(family).Options.from_stored(manifest["options"]))
    model.restore(folder)
    return model
