"""The model factories. Each describes its survey, and `pymc_scr.build` adds that to a model."""
