"""The audit: control experiments that test whether a winner's score can be trusted."""
