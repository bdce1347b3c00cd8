"""The static inputs: who the product is, and what describes its series."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from shelfcast.errors import ConfigError, suggestion
from shelfcast.models.inputs.batch import Batch, Shape

from .names import NameEncoder
from .options import TFTOptions
from .selection import Input

_LEAST_RELEVANCE = 0.05


class StaticInputs(nn.Module):
    def __init__(self, shape: Shape, options: TFTOptions) -> None:
        super().__init__()
        size, self._all, self._summary = options.width, list(shape.categories), options.shortcut
        self._embedded = [name for name in self._all if (options.ids if name in shape.keys else options.attributes)]
        self._numbers = shape.static_numbers if options.attributes else ()
        self.tables = nn.ModuleList(nn.Embedding(shape.categories[name], size) for name in self._embedded)
        for table in self.tables.parameters():
            nn.init.normal_(table, std=0.05)
        reads_names = shape.text is not None and options.names != "none"
        self.names = (
            NameEncoder(size, options.vocabulary, options.names == "subwords", options.token_bag, options.token_noise)
            if reads_names
            else None
        )

        self.inputs = [Input(name, size) for name in self._embedded]
        self.inputs += [Input(f"{shape.text} (text)", size)] * reads_names
        keys = [place for place, name in enumerate(self._embedded) if name in shape.keys]
        self.product = len(self._embedded) if reads_names else max(keys, default=None)
        """The place of the product's embedding among the inputs: its name's, or else the last key's."""
        self.inputs += [Input(f"{name} (amount)", 1) for name in self._numbers]
        self.inputs.append(Input("level", shape.channels * len(shape.summary)) if self._summary else Input("bias", 1))

        self._category = _category(shape, options) if options.category_weight and self.product is not None else None
        self.classifier = nn.Embedding(shape.categories[self._category], size + 1) if self._category else None
        if self.classifier is not None:
            nn.init.normal_(self.classifier.weight, std=size**-0.5)

    def forward(self, batch: Batch) -> list[Tensor]:
        """Each of `inputs`, as [B, 1, its width]."""
        variables = [table(self._codes(batch, name)) for name, table in zip(self._embedded, self.tables, strict=True)]
        if self.names is not None:
            variables.append(self.names(batch.names)[batch.name_index])
        variables += [batch.static_numbers[:, place, None] for place in range(len(self._numbers))]
        variables.append(batch.summary.flatten(1) if self._summary else torch.ones_like(batch.scale[:, :1]))
        return [variable[:, None] for variable in variables]

    def relevance(self, explained: float) -> Tensor:
        """Of each of `inputs`, where names explain this share of how products differ. The others have the rest."""
        shares = [explained if place == self.product else 1 - explained for place in range(len(self.inputs))]
        return torch.tensor(shares) + _LEAST_RELEVANCE

    def category_loss(self, batch: Batch, variables: list[Tensor]) -> Tensor | float:
        """The cross-entropy of a logistic regression from the product's embedding to its category, where known."""
        if self.classifier is None or self._category is None or self.product is None:
            return 0.0
        codes, weights = self._codes(batch, self._category), self.classifier.weight
        logits = functional.linear(variables[self.product][:, 0], weights[:, :-1], weights[:, -1])
        return functional.cross_entropy(logits, codes, ignore_index=0, reduction="sum") / (codes > 0).sum().clamp(min=1)

    def _codes(self, batch: Batch, name: str) -> Tensor:
        return batch.categories[:, self._all.index(name)]


def _category(shape: Shape, options: TFTOptions) -> str | None:
    if options.category is None:
        return next((name for name in reversed(shape.clusters) if name in shape.categories), None)
    if options.category not in shape.categories:
        raise ConfigError(
            f"`model_options.tft.category`: '{options.category}' is not a category among `data.keys`, `data.static` "
            f"and `clusters`. {suggestion(options.category, shape.categories)}"
        )
    return options.category
