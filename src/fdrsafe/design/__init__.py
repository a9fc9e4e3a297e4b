"""From the samples' labels to a model matrix, blocks and contrasts."""
