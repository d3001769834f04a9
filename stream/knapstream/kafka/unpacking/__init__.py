"""Turns the bytes of a broker's response into records, in bounded memory. No I/O."""
