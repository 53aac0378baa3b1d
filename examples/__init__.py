"""Example projects, on simulated data."""
