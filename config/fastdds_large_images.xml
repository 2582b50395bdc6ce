<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS's default shared-memory segment is smaller than one colour image, so best-effort
     images are lost. Give this file to the camera's driver and to the node:
       export FASTRTPS_DEFAULT_PROFILES_FILE=/path/to/fastdds_large_images.xml
     From Kilted on, the variable is FASTDDS_DEFAULT_PROFILES_FILE.
     Each process then takes 32 MB of /dev/shm. Other machines are still reached over UDP. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>images_shm</transport_id>
      <type>SHM</type>
      <segment_size>33554432</segment_size>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>images_udp</transport_id>
      <type>UDPv4</type>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="stereo3d_large_images" is_default_profile="true">
    <rtps>
      <useBuiltinTransports>false</useBuiltinTransports>
      <userTransports>
        <transport_id>images_shm</transport_id>
        <transport_id>images_udp</transport_id>
      </userTransports>
    </rtps>
  </participant>
</profiles>
