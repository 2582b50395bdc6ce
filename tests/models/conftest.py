import pytest

from support.training import write_kitti_folder


@pytest.fixture(scope="session")
def generated_kitti(tmp_path_factory):
    return write_kitti_folder(tmp_path_factory.mktemp("kitti"))
