"""Effects given the fdr: their `shrinkage` within a group, and their `sharing` between groups."""
