"""A series of frames from an impedance tomograph, each imaged against a reference."""
