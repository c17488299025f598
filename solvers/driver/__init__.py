"""The driver, which takes a problem through its time steps or adaptive cycles."""
