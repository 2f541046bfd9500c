"""Keep an MLflow experiment in step with records that are stored elsewhere.

MLflow is asked what it already holds, so the same records can be sent again, or to another store, and none is doubled.
"""
