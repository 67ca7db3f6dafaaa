"""The one filter loop. `advance` takes a state to the next, and records nothing."""
