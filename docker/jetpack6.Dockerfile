# Jetson Orin on JetPack 6.1 or 6.2: Ubuntu 22.04, CUDA 12.6, TensorRT 10.3, ROS 2 Humble.
# In the checkout: docker build -f docker/jetpack6.Dockerfile -t stereo3d .
# The Jetson itself needs nvidia-l4t-dla-compiler: TensorRT loads its library from the host.
FROM nvcr.io/nvidia/l4t-jetpack:r36.4.0

ENV ROS_DISTRO=humble LANG=C.UTF-8 STEREO3D_CACHE=/cache

COPY docker/install_ros.sh /tmp/
RUN /tmp/install_ros.sh

COPY . /opt/stereo3d/src/stereo3d_ros
RUN /opt/stereo3d/src/stereo3d_ros/docker/install_package.sh 12

VOLUME /cache
ENTRYPOINT ["/opt/stereo3d/src/stereo3d_ros/docker/entrypoint.sh"]
CMD ["ros2", "launch", "stereo3d_ros", "stereo3d.launch.py"]
