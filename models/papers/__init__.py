"""The papers' networks, composed from shared stages: see docs/papers.md."""
