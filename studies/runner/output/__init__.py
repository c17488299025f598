"""Tables, plots, pictures, ParaView files and the report."""
