"""The project file, and stored results."""
