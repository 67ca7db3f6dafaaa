"""Point currents in the ground: the solver behind every resistivity operator."""
