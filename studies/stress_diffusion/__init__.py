"""The stress-assisted diffusion paper's examples."""
