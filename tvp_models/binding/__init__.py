"""A model bound to one table, with its arrays, its units and its labels."""
