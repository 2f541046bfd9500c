"""What a worker does: train one configuration, fold by fold."""
