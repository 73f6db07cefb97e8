"""Access points, their IP networks, and the host's services behind them. Nothing here knows a board."""
