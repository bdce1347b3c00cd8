"""The parts of `unattended_year.py`."""
