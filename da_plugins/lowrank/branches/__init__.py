"""The parts of `Mixture`: a bank of Kalman filters, and the search that renews it."""
