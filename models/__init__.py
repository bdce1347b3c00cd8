"""Model families, their training, and the forecaster that combines them."""

from shelfcast.moved import keep_import_paths

keep_import_paths(__name__, {"network": "layers.network"})
