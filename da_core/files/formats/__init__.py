"""One module for each binary format, which lists the arrays of a file as `Stored`."""
