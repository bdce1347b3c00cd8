"""The assets, each a function of the run. `graph.py`, a level up, puts them into jobs."""
