"""The papers' networks, composed from shared stages: see docs/reference/papers.md."""
