"""Networks, composed from stages that each have a file."""
