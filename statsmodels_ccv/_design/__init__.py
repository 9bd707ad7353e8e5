"""How the study was run: what was assigned, to what, and when."""
