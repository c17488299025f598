"""A problem as arrays and matrices: layout, residuals, scaling and null spaces."""
