"""Making a new model of any family."""

from shelfcast.config import Config, Section
from shelfcast.models.families import implementation
from shelfcast.models.inputs.batch import Shape
from shelfcast.models.layers.network import Network, NetworkOptions
from shelfcast.models.training.model import Model
from shelfcast.models.training.neural_model import NeuralModel


def new_model(family: str, shape: Shape, options: Section) -> Model:
    kind = implementation(family)
    if issubclass(kind, Network) and isinstance(options, NetworkOptions):
        return NeuralModel(kind, shape, options)
    model: Model = kind(shape, options)
    return model


def why_unsuited(family: str, config: Config) -> str | None:
    kind = implementation(family)
    return None if issubclass(kind, Network) else kind.why_unsuited(config)
