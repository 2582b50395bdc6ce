"""The message types that are read and written."""

IMAGE_TYPE = "sensor_msgs/msg/Image"
COMPRESSED_IMAGE_TYPE = "sensor_msgs/msg/CompressedImage"
IMAGE_TYPES = (IMAGE_TYPE, COMPRESSED_IMAGE_TYPE)
THEORA_TYPE = "theora_image_transport/msg/Packet"
FFMPEG_TYPE = "ffmpeg_image_transport_msgs/msg/FFMPEGPacket"
FOXGLOVE_VIDEO_TYPE = "foxglove_msgs/msg/CompressedVideo"
VIDEO_TYPES = (THEORA_TYPE, FFMPEG_TYPE, FOXGLOVE_VIDEO_TYPE)
INFO_TYPE = "sensor_msgs/msg/CameraInfo"
CLOUD_TYPE = "sensor_msgs/msg/PointCloud2"
TF_TYPE = "tf2_msgs/msg/TFMessage"
TF_TYPES = (TF_TYPE, "tf/msg/tfMessage")
BOXES_2D_TYPE = "vision_msgs/msg/Detection2DArray"
BOXES_TYPE = "vision_msgs/msg/Detection3DArray"
MARKERS_TYPE = "visualization_msgs/msg/MarkerArray"
DIAGNOSTICS_TYPE = "diagnostic_msgs/msg/DiagnosticArray"
STRING_TYPE = "std_msgs/msg/String"
