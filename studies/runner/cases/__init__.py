"""From a case file to its results."""
