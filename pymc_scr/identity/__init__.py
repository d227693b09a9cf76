"""Who is who: one account of a population's animals, which everything else reads.

docs/models.md states its rules, under "Who is who".
"""
