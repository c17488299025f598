"""Hybridisation: static condensation of each cell, the system of traces, and its coarse spaces.

The H(div) fields are broken at the facets, and multipliers (the traces) join them again. A cell's
unknowns are then either local, and eliminated, or interface unknowns, which the global system
keeps: the traces, the continuous fields, and the problem's stiff mode.

The modules build on each other in this order:

    cell_layout      which of a cell's degrees of freedom are eliminated, and in what order
    cell_probes      what is read from the cells' matrices if the material is not known
    cell_factors     LU factors of the cells' local blocks
    condensation     each cell's Schur complement, and back-substitution
    cell_interface   the restriction from the global unknowns to each cell's interface unknowns
    hybrid_part      assembly and recovery on one mesh
    coarse_spaces    the prolongations for multigrid on the traces
    hybrid_system    the scaled global system, of all meshes together
"""
