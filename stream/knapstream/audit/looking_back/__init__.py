"""`report` and `replay`: who held what, and what other settings would have done."""
