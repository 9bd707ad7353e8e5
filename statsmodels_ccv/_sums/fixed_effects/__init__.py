"""Fixed effects that are projected out instead of being built as dummies."""
