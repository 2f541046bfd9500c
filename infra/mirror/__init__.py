"""Keep an MLflow experiment synchronised with records that are stored elsewhere.

The mirror first asks MLflow what it holds. Records can thus be sent again, or to another store, without duplicates.
"""
