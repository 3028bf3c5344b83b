"""Checks of the chains and of the residuals."""
