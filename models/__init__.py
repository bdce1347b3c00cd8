"""Model families, their training, and the forecaster that combines them."""
