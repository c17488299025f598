"""Models that several systems are made of: solids, flows, plates, wells and rigid motions."""
