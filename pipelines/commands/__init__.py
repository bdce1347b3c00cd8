"""The commands, each a function of its options and the terminal."""
