"""The caller's columns, aligned with the rows a model kept and turned into integer codes."""
