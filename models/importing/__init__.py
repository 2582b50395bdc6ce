"""The checkpoints that LIGA-Stereo's and DSGN++'s authors publish -> ours."""
