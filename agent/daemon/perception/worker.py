"""The worker process. It takes settings and then jobs on stdin, and answers each on stdout."""

from collections.abc import Iterator
from pathlib import Path

import msgspec

from agent.config.perception import PerceptionSettings
from agent.daemon.perception.jobs import Job, JobResult, Ready
from agent.daemon.perception.pipes import answer_requests
from agent.formats.images import FrameFiles, decode_frame
from agent.formats.tum_rgbd import read_tum_rgbd
from agent.store.scans import scan_of
from perception.objects.fit import Fit
from perception.objects.frame import Camera, Frame
from perception.objects.perceiver import Perceiver
from protocol.graph import pose
from protocol.graph.errors import BadInput, CoveyError
from protocol.team.inputs import Sighting

MILLIMETRES = 1000.0
NICENESS = 10
"""Heartbeats and the solver come first."""


class Worker:
    def __init__(self, settings: PerceptionSettings) -> None:
        self._settings = settings
        self._body_T_camera = pose.from_xyz_xyzw(settings.mount)
        self._camera = Camera(*settings.intrinsics) if settings.intrinsics else None
        self._files: list[FrameFiles] = []
        self._perceiver: Perceiver | None = None

    def prepare(self) -> Ready:
        """Without models, frames still make the dense map."""
        settings, problem = self._settings, None
        try:
            if settings.frames is not None:
                self._files = read_tum_rgbd(
                    Path(settings.frames), self._camera, settings.depth_scale
                )
            if settings.models is not None:
                detector = None if settings.detector is None else Path(settings.detector)
                self._perceiver = Perceiver(Path(settings.models), detector, settings.classes)
        except CoveyError as error:
            problem = str(error)
        return Ready([files.stamp for files in self._files], problem)

    def do(self, job: Job) -> JobResult:
        try:
            stamp, frame = self._read(job)
            fits = self._perceiver.look(frame)[1] if self._perceiver else []
        except CoveyError as error:
            return JobResult(problem=str(error))
        sightings = [self._sighting(fit, stamp) for fit in fits]
        return JobResult(
            sightings, scan_of(frame, self._body_T_camera), None if fits else frame.scale_warning()
        )

    def _read(self, job: Job) -> tuple[float, Frame]:
        if isinstance(job, int):
            return self._files[job].stamp, self._files[job].read()
        camera = Camera(*job.intrinsics) if job.intrinsics else self._camera
        if camera is None:
            raise BadInput("frames need the camera's intrinsics: set `perception.intrinsics`")
        scale = self._settings.depth_scale or MILLIMETRES
        return job.stamp, decode_frame(camera, job.depth, job.colour, scale)

    def _sighting(self, fit: Fit, stamp: float) -> Sighting:
        body_T_object = pose.to_xyz_xyzw(self._body_T_camera @ fit.camera_T_object)
        return Sighting(
            fit.model.label,
            tuple(body_T_object.tolist()),
            stamp=stamp,
            kappa=fit.kappa,
            tau=fit.tau,
            symmetry=fit.model.symmetry,
        )


def _answers(requests: Iterator[bytes]) -> Iterator[Ready | JobResult]:
    worker = Worker(msgspec.msgpack.decode(next(requests), type=PerceptionSettings))
    yield worker.prepare()
    for request in requests:
        yield worker.do(msgspec.msgpack.decode(request, type=Job))


if __name__ == "__main__":
    answer_requests(_answers, NICENESS)
