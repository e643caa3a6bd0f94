"""Many attempts at once: planning them, storing their results, reporting and running them."""
