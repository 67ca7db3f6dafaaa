"""Priors for static problems: smooth fields, fields with edges, and bounds."""
