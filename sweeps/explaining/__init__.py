"""What a sweep's winner leans on, by frequency band and by electrode."""
