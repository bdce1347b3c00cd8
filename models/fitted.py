"""Creating, saving and opening the model of any family."""

from pathlib import Path

from shelfcast.config import Config, Section
from shelfcast.errors import ShelfcastError
from shelfcast.stored import read_manifest, write_manifest

from .batch import Shape
from .families import FAMILIES, implementation
from .model import Model
from .network import Network, NetworkOptions
from .neural import NeuralModel


def create(family: str, shape: Shape, options: Section) -> Model:
    kind = implementation(family)
    if issubclass(kind, Network) and isinstance(options, NetworkOptions):
        return NeuralModel(kind, shape, options)
    model: Model = kind(shape, options)
    return model


def unsuited(family: str, config: Config) -> str | None:
    kind = implementation(family)
    if config.data.counts and not issubclass(kind, Network) and not kind.models_counts:
        return "it has no count distribution, which intervals and stock caps need"
    return None


def save_model(family: str, model: Model, folder: Path) -> None:
    """Every setting is written out, so that a change of defaults cannot change a stored model."""
    write_manifest(folder / "model.json", {"family": family, "options": model.options.model_dump(mode="json")})
    model.save(folder)


def load_model(folder: Path, shape: Shape) -> Model:
    manifest = read_manifest(folder / "model.json")
    family = manifest["family"]
    if family not in FAMILIES:
        raise ShelfcastError(f"{folder} holds a '{family}' model, which this Shelfcast does not have. Upgrade it.")
    model = create(family, shape, implementation(family).Options.model_validate(manifest["options"]))
    model.restore(folder)
    return model
