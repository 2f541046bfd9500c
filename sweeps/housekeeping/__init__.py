"""Workspace maintenance: list, show, clean and delete."""
