"""Which recordings a sweep uses: what was read from them, what is wrong with them, and how they are split."""
