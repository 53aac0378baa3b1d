"""Structures and models; trees become design columns."""
