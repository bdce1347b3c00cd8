"""What-ifs, the best markdown plan, and what a stock cap does to sales."""
