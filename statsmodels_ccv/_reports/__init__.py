"""Tables, tests and plots: what users read."""
