"""The architectures, one per file. `lightning_modules.table` lists them."""
