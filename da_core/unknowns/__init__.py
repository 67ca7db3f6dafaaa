"""Numbers of a model, an operator or the noise that a filter estimates along with the state."""
