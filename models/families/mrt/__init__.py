"""Multiple-Resolution Tokenization: a transformer over tokens of past sales, known and static values, and channels."""

from .network import MRT

__all__ = ["MRT"]
