"""From a study file to its list of attempts."""
