"""From raw sales to the panel that models read."""
