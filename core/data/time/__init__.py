"""Periods: how they are numbered, which are open, and what the calendar says of them."""
