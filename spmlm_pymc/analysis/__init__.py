"""Functions of a specification and its draws."""
