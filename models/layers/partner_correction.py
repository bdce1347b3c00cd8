"""Applies what a series' partners add to a network's forecast."""

import torch
from torch import Tensor, nn

from shelfcast.models.inputs.batch import Shape
from shelfcast.models.inputs.long_past.partners import Partners

from .levels import scale_levels

_GAIN = 12.0
"""Lets these few weights move faster than the learning rate would allow."""


class PartnerCorrection(nn.Module):
    """It starts by believing the regression, and learns how far to, by the regression's own trust and by the lead."""

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape, self.weight = shape, nn.Parameter(torch.zeros(3, 2))

    def forward(self, raw: Tensor, partners: Partners) -> Tensor:
        trust = partners.partner_trust
        leads = torch.linspace(0, 1, self.shape.horizon, device=trust.device, dtype=trust.dtype)[:, None]
        facts = torch.stack([torch.ones_like(trust), 1 - trust, leads.expand_as(trust)], dim=-1)
        shift, narrow = (2 * (_GAIN * facts @ self.weight).sigmoid()).unbind(-1)
        return scale_levels(raw, shift * partners.partner_factor, self.shape, narrow * partners.partner_narrowing)
