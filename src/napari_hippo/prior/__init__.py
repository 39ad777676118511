"""Where the hippocampus probably is: finding it in a head, and priors for it."""
