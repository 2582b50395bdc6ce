# DSGN++ on the left image alone. The node still wants a pair, and ignores the right image.
extends: dsgn++
name: dsgn++-mono
network:
  volume: {monocular: true, views: top, top_alpha: 0.1}
