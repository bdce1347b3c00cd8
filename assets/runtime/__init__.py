"""The frame that runs the assets: steps, their results, checkpoints, caches and the time limit."""
