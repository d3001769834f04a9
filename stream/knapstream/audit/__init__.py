"""Re-checks a log from its records alone, trusting no solver."""
