"""What can be computed about a problem besides its solution: inf-sup constants."""
