"""Who is who: which animal each label means, and which records may share an owner.

`claims` reads each source by itself, and `account` settles all of them once for the whole model.
`fragments` and `merging` then group the records by animal. `checks`, `mismatches` and `resighting`
only warn or refuse. docs/models.md states the rules, under "Who is who".
"""
