"""Stored pickles name these modules. Each only imports a class from its present place."""
