"""Latency by stage, memory, and the state of the machine that they were measured on."""
