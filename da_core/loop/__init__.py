"""The filter loop, what it records, and twin experiments."""
