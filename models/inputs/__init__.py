"""From the panel to tensors: fitted preprocessing, windows, and seasonal and event features."""
