"""One architecture a file. `lightning_modules.table` lists them."""
