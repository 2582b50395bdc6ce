"""ROS 2 and ROS 1 bags of every kind, read with rosbags and no ROS."""

from stereo3d_ros.sources.bags.bag import Bag, BagTopic
from stereo3d_ros.sources.bags.files import is_bag

__all__ = ["Bag", "BagTopic", "is_bag"]
