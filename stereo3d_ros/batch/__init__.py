"""Many recordings at once, on this machine or a Ray cluster, and the index of their reports."""
