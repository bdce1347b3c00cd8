"""The Inter-Series Transformer's settings."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from shelfcast.config.section import Added, Names
from shelfcast.models.layers.network import NetworkOptions


class InterSeriesOptions(NetworkOptions):
    learning_rate: PositiveFloat = 4e-3
    peer_attention: bool = True
    """Attend to the other series of the group. `false` leaves a transformer that reads each series alone."""
    peer_heads: PositiveInt = 1
    """Heads of the attention between series."""
    peer_keys: Annotated[bool, Added(before=False)] = True
    """Add embeddings of a series' keys to its query and its key, so that it can learn which peer to read."""
    lead_map: Annotated[bool, Added(before=False)] = True
    """Give each period to forecast its own linear map of the look-back, and of the answer from the peers."""
    leaders: Annotated[NonNegativeInt, Added(before=0)] = 3
    """The most peers that a series follows at a lag, found in the group's long past. 0 leaves the learned attention."""
    group_by: Names | None = None
    """Keys or attributes that a series shares with its peers. Default: none on small data, else see `store_groups`."""
    store_groups: Annotated[bool, Added(before=False)] = True
    """Group a store's products, by category if they are too many, in groups no larger than needed. `false` groups by
    `clusters`."""
    group_size: PositiveInt = 32
    """The most series in a group, unless all form one. Larger sets of peers are split evenly."""
    one_group_up_to: NonNegativeInt = 64
    """Without `group_by`, all series attend to each other if the keys' values combine in at most this many ways."""
    identifiers: Literal["separate", "combined", "joint"] = "separate"
    """An embedding for each key, one for their combination, or their codes projected jointly with the numbers."""
    dates: Literal["continuous", "positional"] = "continuous"
    """Dates as continuous features alone, or as categories beside a sinusoidal positional encoding."""
    width: PositiveInt = 32
    """The size that a period's numbers are projected to. The keys' embeddings add to it. The paper's is 128."""
    embedding: PositiveInt = 6
    """The size of the embedding of each key and attribute."""
    feed_forward: PositiveInt = 64
    """The hidden size of each layer's feed-forward network."""
    heads: PositiveInt = 2
    """Heads of the attention across time."""
    layers: PositiveInt = 1
    """Layers in the encoder, and in the decoder. The paper has 2."""
    dropout: float = Field(default=0.0, ge=0, lt=1)
    """Dropout in the encoder and the decoder."""
    shortcut: bool = True
    """Add seasonal values, the window's level and a direct path from each period's features. The paper has none."""
