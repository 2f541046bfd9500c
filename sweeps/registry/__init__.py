"""What registered models import by name, and so cannot move."""
