"""A filter for many frames of one operator, which learns its prior, noise and pace as it goes."""
