"""Look after a workspace: what runs in it, and what can go."""
