"""The file of a saved fit, which holds plain data and no code."""
