"""Our own study of the advice of ``diagnose``: its designs, their data, and the grading."""
