"""A sweep's durable record: its plan, its trials and their folds."""
