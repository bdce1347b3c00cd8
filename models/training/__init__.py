"""What a fit is, and the one Lightning loop that trains every network: its sampling, losses and checkpoints."""
