"""A covariance that is carried through the model, for the Kalman filter and the hybrid."""
