"""Newton's and Picard's iterations, and the solves that meet a problem's constraints."""
