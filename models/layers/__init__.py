"""What a network is, the blocks that several networks share, and the price head."""
