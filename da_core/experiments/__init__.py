"""Experiments: from TOML tables to objects, and from objects to a result."""
