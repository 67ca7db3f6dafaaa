"""What a model, an operator, a scheme and their companions must offer."""
