"""From a term sheet to orders, and the backtest."""
