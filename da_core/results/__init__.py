"""Recording a run's cycles, summing them up, and storing them."""
