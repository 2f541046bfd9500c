"""Plan a sweep, choose its trials and keep its ledger."""
