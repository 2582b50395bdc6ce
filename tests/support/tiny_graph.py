"""A small model with the real inputs and outputs, whose boxes depend on the sampled volume."""

import numpy as np
import onnx
from onnx import numpy_helper

from stereo3d_export.sampler_op import sampler_function
from stereo3d_ros.geometry import VoxelGrid
from stereo3d_ros.model.spec import METADATA_KEY, ModelSpec

SPEC = ModelSpec(
    name="tiny",
    classes=("Car",),
    input_size=(128, 64),
    volume=VoxelGrid((2.0, -4.0, 0.0), 1.0, (9, 8, 3)),
    disparity_stride=4,
)

_TEXT = """
<ir_version: 8, opset_import: ["" : 18, "stereo3d" : 1]>
tiny (uint8[1, height, width, 1] left, uint8[1, height, width, 1] right, float[2, 3, 4] projections,
      float[4, 4] pixel_to_voxel, float[3] grid_shape)
  => (float[1, 9] boxes, float[h, w] disparity, float[h, w] confidence, int32[h, w] voxels)
  <int64[2] front = {0, 1}, int64[1] first = {0}, float full = {255.0},
   float[3, 1] quarter = {0.25, 0.25, 1.0},
   float[1, 9] box = {10.0, 0.0, 1.0, 4.0, 2.0, 1.5, 0.0, 0.0, 0.0},
   float[1, 9] slope = {20.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0}>
{
    l = Cast <to = 1> (left)
    r = Cast <to = 1> (right)
    pair = Concat <axis = 3> (l, r)
    planar = Transpose <perm = [0, 3, 1, 2]> (pair)
    pixels = Div (planar, full)
    stem = Conv <strides = [4, 4]> (pixels, stem_weight)
    a = Relu (stem)
    inner = Conv <pads = [1, 1, 1, 1]> (a, inner_weight)
    b = Relu (inner)
    head = Conv (b, head_weight)
    disparity = Squeeze (head, front)
    confidence = Sigmoid (disparity)
    marked = Greater (disparity, full)
    voxels = Cast <to = 6> (marked)

    camera = Gather (projections, first)
    projection = Mul (camera, quarter)
    sure = Sigmoid (head)
    volume = stereo3d.VoxelSample <shape = [9, 8, 3]> (sure, projection)
    level = ReduceMean <keepdims = 0> (volume)
    moved = Mul (slope, level)
    boxes = Add (box, moved)
}
"""


def tiny_model(seed=0):
    model = onnx.parser.parse_model(_TEXT)
    rng = np.random.default_rng(seed)
    shapes = {"stem": (8, 2, 4, 4), "inner": (8, 8, 3, 3), "head": (1, 8, 1, 1)}
    for name, shape in shapes.items():
        weight = rng.uniform(-1, 4, shape) / np.prod(shape[1:])
        model.graph.initializer.append(
            numpy_helper.from_array(weight.astype("f"), f"{name}_weight")
        )
    model.functions.append(sampler_function("VoxelSample"))
    onnx.helper.set_model_props(model, {METADATA_KEY: SPEC.to_json()})
    return model
