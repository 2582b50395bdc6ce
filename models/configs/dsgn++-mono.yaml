# DSGN++ on the left image alone. The node still wants a pair, and ignores the right image.
extends: dsgn++
name: dsgn++-mono
network:
  check_sky: false  # it reads the right image
  volume: {monocular: true, views: top}
