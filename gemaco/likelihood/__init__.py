"""A design and its data become flat arrays for the kernel."""
