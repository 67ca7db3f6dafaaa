"""Running outside programs, for `ExternalModel` and `ExternalOperator`."""
