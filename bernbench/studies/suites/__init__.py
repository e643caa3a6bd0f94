"""A study's Programs as files, and the judging of answers that were computed elsewhere."""
