"""What a run writes: records, tables, plots and ParaView files, in an output folder."""
