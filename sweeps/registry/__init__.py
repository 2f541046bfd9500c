"""The modules that registered models import by name, which therefore cannot be moved."""
