"""The detector: from a rectified stereo pair to a scene."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from stereo3d_ros.backends import Arrays, Backend, open_backend
from stereo3d_ros.camera.rectified_image import AnyImage
from stereo3d_ros.errors import Stereo3DError
from stereo3d_ros.geometry import Boxes, Floats, StereoRig, loops
from stereo3d_ros.model.pretrained import model_path
from stereo3d_ros.perception.blindness import blind_images, blind_maps
from stereo3d_ros.perception.body import Body
from stereo3d_ros.perception.decoding import decode_boxes
from stereo3d_ros.perception.disparity_map import DisparityMap
from stereo3d_ros.perception.given_correction import GivenCorrection
from stereo3d_ros.perception.grid_projection import MAX_VOXEL, MIN_VOXEL, GridProjection
from stereo3d_ros.perception.mounting_estimate import MountingEstimate
from stereo3d_ros.perception.occupancy import Occupancy
from stereo3d_ros.perception.preprocessor import Image, Preprocessor
from stereo3d_ros.perception.robot import Robot
from stereo3d_ros.perception.scene import Scene
from stereo3d_ros.perception.second_look import look_again
from stereo3d_ros.perception.upside_down import is_upside_down, turned, turned_back, upright_origin

log = logging.getLogger(__name__)

REMEMBERED_RIGS = 16


class Detector:
    """Finds objects and occupied space in rectified stereo pairs, for one thread at a time.

    `model` is None for the shipped weights, "kitti" for those tuned on KITTI, or an
    ONNX file. `backend` is a name, or an open `Backend`, which the detector then owns. `voxel` is
    the edge of an occupancy voxel in metres. `check_sight=False` gives the network's answer even
    for a pair that looks blind, as a network in training needs. `correction` is a file of
    `stereo3d calibrate`. It replaces the model's own, and is left out for a `corrected` rig.
    `robot` says what counts as an obstacle, and where the robot's own body is.
    """

    def __init__(
        self,
        model: Path | str | None = None,
        backend: Backend | str = "auto",
        *,
        voxel: float = 0.2,
        score_threshold: float | None = None,
        precision: str | None = None,
        threads: int | None = None,
        check_sight: bool = True,
        correction: Path | str | None = None,
        robot: Robot | None = None,
    ) -> None:
        if not MIN_VOXEL <= voxel <= MAX_VOXEL:
            raise Stereo3DError(
                f"The voxel size is {voxel:g}. Give it in metres, from {MIN_VOXEL} to {MAX_VOXEL}."
            )
        loops.library()  # a missing build is told now, and not with each pair
        self._voxel, self._check_sight = float(voxel), check_sight
        self.score_threshold = score_threshold
        self.robot = robot or Robot()
        self._correction = None if correction is None else GivenCorrection(correction)
        if isinstance(backend, str):
            backend = open_backend(backend, model_path(model), precision, threads)
        self.backend = backend
        self.spec = backend.spec
        if self.spec.terms != self.spec.licence:
            log.info("The model %s is under %s.", self.spec.name, self.spec.terms)
        self._is_closed = False
        self._camera_for = lru_cache(REMEMBERED_RIGS)(self._new_camera)
        self._projection_for = lru_cache(REMEMBERED_RIGS)(GridProjection)

    @property
    def voxel(self) -> float:
        """The edge of an occupancy voxel, metres."""
        return self._voxel

    @property
    def score_threshold(self) -> float:
        """Boxes that score less are dropped. Setting None restores the model's own."""
        return self.spec.score_threshold if self._score_threshold is None else self._score_threshold

    @score_threshold.setter
    def score_threshold(self, value: float | None) -> None:
        if value is not None and not 0 <= value <= 1:
            raise Stereo3DError(f"The score threshold is {value:g}. Give one from 0 to 1.")
        self._score_threshold = None if value is None else float(value)

    def __call__(
        self, left: Image, right: Image, rig: StereoRig, *, blind: str | None = None
    ) -> Scene:
        """Find objects and occupied space in one pair of uint8 images, BGR or grey.

        `blind` is a reason that the caller knows of why this pair cannot give depth.
        """
        return self._begin(left, right, rig, blind)()

    def _begin(
        self, left: AnyImage, right: AnyImage, rig: StereoRig, blind: str | None
    ) -> Callable[[], Scene]:
        """Run the network. What is returned does the rest, on any thread, beside the next pair."""
        if self._is_closed:
            raise Stereo3DError("This Detector is closed. Make a new one.")
        timings: dict[str, float] = {}
        with _timed(timings, "rectify"):
            right, rig = self._corrected(left, right, rig)
        robot = self.robot or Robot()
        if is_upside_down(rig):
            body = Body(robot, upright_origin(rig))
            finish = self._see(*turned(left, right, rig), blind, timings, body)
            return lambda: turned_back(finish(), rig)
        return self._see(left, right, rig, blind, timings, Body(robot))

    def _see(
        self,
        left: AnyImage,
        right: AnyImage,
        rig: StereoRig,
        blind: str | None,
        timings: dict[str, float],
        body: Body,
    ) -> Callable[[], Scene]:
        """`_begin` for an upright pair."""
        with _timed(timings, "rectify"):
            preprocessor, ground = self._camera_for(_unmounted(rig))
            body.check(preprocessor)
            left, right = preprocessor.fit(left, right)
            if self._check_sight and not blind:
                blind = blind_images(left, right)
            images = preprocessor.inputs(left, right)
            projection = self._projection(preprocessor, rig, ground)
        outputs, maps = self._infer(images, projection, timings)
        if self._check_sight and not blind and (blind := blind_maps(maps)):
            self._check_numbers(outputs)
        if rig.mounting is None and not blind:
            with _timed(timings, "ground"):
                has_moved = ground.update(body.unmasked(maps))
            if has_moved:
                projection = self._projection(preprocessor, rig, ground)
                outputs, maps = self._infer(images, projection, timings)
        found = outputs["boxes"], self.score_threshold, maps
        return partial(self._finish, *found, images, projection, blind, timings, body)

    def _finish(
        self,
        peaks: Floats,
        score_threshold: float,
        maps: DisparityMap,
        images: Arrays,
        projection: GridProjection,
        blind: str | None,
        timings: dict[str, float],
        body: Body,
    ) -> Scene:
        """It must use nothing of the detector's that a later pair changes."""
        spoiled = None
        with _timed(timings, "boxes"):
            if blind:
                boxes, maps = Boxes.empty(), DisparityMap.unseen(projection.preprocessor)
            else:
                boxes = decode_boxes(peaks, projection, score_threshold)
                boxes, maps = body.other_than(boxes), body.unmasked(maps)
                if self._check_sight:
                    maps, spoiled = look_again(maps, images, projection, body)
                else:
                    maps = body.beyond_footprint(maps, projection)
        occupancy = Occupancy(maps, projection, body.robot)
        return Scene(
            boxes, occupancy, projection.rig, projection.source, blind, timings, maps, spoiled
        )

    def graph_inputs(self, left: Image, right: Image, rig: StereoRig) -> Arrays:
        """What the back end would be given for this pair, to calibrate, compare or profile it."""
        partner, rig = self._corrected(left, right, rig)
        if is_upside_down(rig):
            left, partner, rig = turned(left, partner, rig)
        preprocessor, ground = self._camera_for(_unmounted(rig))
        return {
            **preprocessor.inputs(*preprocessor.fit(left, partner)),
            **self._projection(preprocessor, rig, ground).inputs,
        }

    def reset(self) -> None:
        """Forget the rigs seen so far, with the mountings that were fitted for them."""
        self._camera_for.cache_clear()
        self._projection_for.cache_clear()

    def close(self) -> None:
        """Release the back end. Scenes stay valid."""
        self._is_closed = True
        self.backend.close()

    def __enter__(self) -> "Detector":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _corrected(
        self, left: AnyImage, right: AnyImage, rig: StereoRig
    ) -> tuple[AnyImage, StereoRig]:
        return self._correction(left, right, rig) if self._correction else (right, rig)

    def _check_numbers(self, outputs: Arrays) -> None:
        """A broken model must not pass for a camera that cannot see."""
        if not np.isfinite(outputs["disparity"] + outputs["confidence"]).any():
            raise Stereo3DError(
                f"The model {self.spec.name} gives only NaN with the {self.backend.name} back end. "
                "Copy or export it again, or run it in fp32."
            )

    def _new_camera(self, rig: StereoRig) -> tuple[Preprocessor, MountingEstimate]:
        preprocessor = Preprocessor(rig, self.spec)
        log.info("%s", preprocessor.describe())
        return preprocessor, MountingEstimate()

    def _projection(
        self, preprocessor: Preprocessor, rig: StereoRig, ground: MountingEstimate
    ) -> GridProjection:
        if rig.mounting is not None:
            return self._projection_for(preprocessor, rig.mounting, "given", self._voxel)
        return self._projection_for(preprocessor, ground.mounting, ground.source, self._voxel)

    def _infer(
        self, images: Arrays, projection: GridProjection, timings: dict[str, float]
    ) -> tuple[Arrays, DisparityMap]:
        with _timed(timings, "network"):
            outputs = self.backend.run({**images, **projection.inputs})
        with _timed(timings, "boxes"):
            return outputs, DisparityMap.from_outputs(projection.preprocessor, outputs)


@lru_cache(REMEMBERED_RIGS)
def _unmounted(rig: StereoRig) -> StereoRig:
    return rig.with_mounting(None)


@contextmanager
def _timed(timings: dict[str, float], stage: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    timings[stage] = timings.get(stage, 0.0) + time.perf_counter() - start
