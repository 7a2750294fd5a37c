"""The commands of a desk's day, from a chain to a backtest."""
