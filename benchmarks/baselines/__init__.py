"""The same posteriors as a user would write them without this library: in JAGS, and in stock PyMC.

Both start from one of our posterior draws. They sum the identities out, which is the best that they
can do, except for flanks, where each right flank has a categorical owner.
"""
