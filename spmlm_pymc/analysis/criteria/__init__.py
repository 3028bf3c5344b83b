"""How well models predict: LOO, WAIC, DIC and their ranking."""
