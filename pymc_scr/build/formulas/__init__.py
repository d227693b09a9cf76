"""Parameters that are given as formulas, such as ``"~ sex + habitat"``."""
