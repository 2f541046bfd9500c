"""A registered model as a folder that can be handed to a colleague."""
