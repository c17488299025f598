"""Data as engineers have them: numbers with units, and tables from spreadsheets."""

DEGREES = "degree"  # the unit of keys that are angles; in expressions, angles are in radians
