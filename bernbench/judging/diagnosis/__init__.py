"""Why an answer missed, found by experiment: ``investigation`` reasons, and ``driver`` runs."""
