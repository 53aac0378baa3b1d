"""Changing a project: its text, with comments kept; undo; recovery; and what an editor shows of it."""
