"""How right an answer is: the reference, the judge, conditioning and baselines."""
