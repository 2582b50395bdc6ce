"""The sky check drops a depth that is claimed for the sky, and keeps true surfaces."""

import numpy as np
import pytest
import torch

from stereo3d_models.papers.depth.sky import may_be_sky
from stereo3d_ros.geometry import Mounting, StereoRig, VoxelGrid
from stereo3d_ros.synthetic import generate_scene
from support.authors import projections

RIG = StereoRig(300, 300, 160, 80, 0.54, 320, 128, None, Mounting(1.65))


@pytest.mark.parametrize("seed", range(3))
def test_a_wall_that_is_claimed_for_the_sky_is_dropped(seed):
    scene = generate_scene(seed, RIG)
    blocks = scene.depth.reshape(32, 4, 80, 4)
    is_sky, is_near = blocks.min((1, 3)) > 500, blocks.max((1, 3)) < 30
    disparity = RIG.fx * RIG.baseline / np.median(blocks, (1, 3))
    disparity = torch.tensor(np.where(is_sky, 12, disparity)).float()[None, None]
    left, right = (torch.tensor(image)[None] for image in (scene.left, scene.right))
    cameras = projections(RIG, VoxelGrid((2, -8, -1), 0.5, (32, 32, 8)))
    dropped = may_be_sky(left, right, disparity, cameras)[0, 0].numpy()
    assert not dropped[20:].any()  # below the horizon
    assert dropped[:20][is_sky[:20]].mean() > 0.95
    assert dropped[:20][is_near[:20]].mean() < 0.2
