"""Recognising a panel, or other signs that rows were not assigned one by one."""
