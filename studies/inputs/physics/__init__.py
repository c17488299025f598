"""Reads the keys of the models that several systems share: solids, flows and their materials."""
