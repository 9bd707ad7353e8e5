"""Every tolerance and limit, with its reason: one file for each kind.

Those that describe a study's design, and decide the advice, are in ``_design/thresholds.py``.
"""
