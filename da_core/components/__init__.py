"""Components that are free of physics."""
