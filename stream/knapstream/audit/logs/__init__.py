"""The kinds of stored log that can be audited, and the checks that only one kind needs."""
