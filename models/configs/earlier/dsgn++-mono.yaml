# As release 0.1.0 had it, for the runs and files that were begun on it. Never change it.
extends: dsgn++
name: dsgn++-mono
network:
  volume: {monocular: true, views: top, top_alpha: 0.1}
