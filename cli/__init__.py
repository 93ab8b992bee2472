"""The commands. Each parses its flags, calls the harness, and prints the result."""
