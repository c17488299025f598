"""The command line, and everything that studies and cases share."""
