import pytest

from support import warehouse
from support.training import write_kitti_folder


@pytest.fixture(scope="session")
def generated_kitti(tmp_path_factory):
    return write_kitti_folder(tmp_path_factory.mktemp("kitti"))


@pytest.fixture(scope="session")
def warehouse_bags(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bags")
    return [
        warehouse.write_bag(folder / "a.mcap"),
        warehouse.write_bag(folder / "b.mcap", (0, 2), later_ns=10**10),
    ]


@pytest.fixture(scope="session")
def labelled(warehouse_bags, tmp_path_factory):
    """Tests that change it take a copy."""
    folder = tmp_path_factory.mktemp("labelled")
    assert warehouse.label(*warehouse_bags, "--out", folder, "--classes=wooden pallet,person") == 0
    return folder
