"""Going on from the last reading of the sales, with no need to read them all again."""
