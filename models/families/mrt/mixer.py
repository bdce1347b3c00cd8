"""The channel mixer, which makes the only tokens that cross channels."""

from torch import Tensor, nn

from shelfcast.models.layers.transformer import normalisation

from .options import MRTOptions


class ChannelMixer(nn.Module):
    """All other tokens, [N, channels, tokens, size], to cross-series tokens that every channel shares."""

    def __init__(self, channels: int, tokens: int, options: MRTOptions) -> None:
        super().__init__()
        self.before_tokens, self.before_channels = (normalisation(options.norm, options.width) for _ in range(2))
        self.across_tokens = nn.Sequential(nn.Linear(tokens, tokens), nn.GELU(), nn.Dropout(options.dropout))
        self.squeeze_tokens = nn.Linear(tokens, options.cross_tokens)
        self.across_channels = nn.Sequential(
            nn.Linear(channels, options.cross_width),
            nn.GELU(),
            nn.Dropout(options.dropout),
            nn.Linear(options.cross_width, channels),
        )
        self.squeeze_channels = nn.Linear(channels, 1)

    def forward(self, tokens: Tensor) -> Tensor:
        """[N, 1, cross_tokens, size]."""
        mixed = self.squeeze_tokens(tokens.mT + self.across_tokens(self.before_tokens(tokens).mT)).mT
        mixed = mixed.movedim(1, -1) + self.across_channels(self.before_channels(mixed).movedim(1, -1))
        return self.squeeze_channels(mixed).movedim(-1, 1)
