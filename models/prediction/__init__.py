"""A finished model: storing it, and turning its output into units sold."""
