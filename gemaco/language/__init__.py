"""Text becomes trees: patterns and sentences. Knows no data."""
