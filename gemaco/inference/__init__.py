"""The search for the maximum, rank, uncertainty and model selection."""
