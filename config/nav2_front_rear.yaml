# nav2_costmap.yaml for the two cameras of front_rear.launch.py. They share the layers, so that
# either clears what the other has marked.
local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom
      robot_base_frame: base_link
      rolling_window: true
      width: 12
      height: 12
      resolution: 0.1
      update_frequency: 10.0
      robot_radius: 0.3
      plugins: ["stereo_layer", "stereo_lasting_layer", "inflation_layer"]
      stereo_layer:
        plugin: "nav2_costmap_2d::ObstacleLayer"
        min_obstacle_height: -100.0
        max_obstacle_height: 100.0
        observation_sources: front_marking front_clearing rear_marking rear_clearing
        front_marking:
          topic: /front/stereo3d/marking
          data_type: PointCloud2
          sensor_frame: front_stereo3d_ground
          marking: true
          clearing: false
          min_obstacle_height: -100.0
          max_obstacle_height: 100.0
          obstacle_max_range: 60.0
          expected_update_rate: 1.0
        front_clearing:
          topic: /front/stereo3d/clearing
          data_type: PointCloud2
          sensor_frame: front_stereo3d_ground
          marking: false
          clearing: true
          min_obstacle_height: -100.0
          max_obstacle_height: 100.0
          raytrace_max_range: 120.0
        rear_marking:
          topic: /rear/stereo3d/marking
          data_type: PointCloud2
          sensor_frame: rear_stereo3d_ground
          marking: true
          clearing: false
          min_obstacle_height: -100.0
          max_obstacle_height: 100.0
          obstacle_max_range: 60.0
          expected_update_rate: 1.0
        rear_clearing:
          topic: /rear/stereo3d/clearing
          data_type: PointCloud2
          sensor_frame: rear_stereo3d_ground
          marking: false
          clearing: true
          min_obstacle_height: -100.0
          max_obstacle_height: 100.0
          raytrace_max_range: 120.0
      stereo_lasting_layer:
        plugin: "nav2_costmap_2d::ObstacleLayer"
        min_obstacle_height: -100.0
        max_obstacle_height: 100.0
        observation_sources: front_marking front_clearing rear_marking rear_clearing
        front_marking:
          topic: /front/stereo3d/lasting/marking
          data_type: PointCloud2
          sensor_frame: front_stereo3d_ground
          marking: true
          clearing: false
          min_obstacle_height: -100.0
          max_obstacle_height: 100.0
          obstacle_max_range: 60.0
          expected_update_rate: 1.0
        front_clearing:
          topic: /front/stereo3d/lasting/clearing
          data_type: PointCloud2
          marking: false
          clearing: true
          min_obstacle_height: -100.0
          max_obstacle_height: 100.0
          raytrace_max_range: 120.0
        rear_marking:
          topic: /rear/stereo3d/lasting/marking
          data_type: PointCloud2
          sensor_frame: rear_stereo3d_ground
          marking: true
          clearing: false
          min_obstacle_height: -100.0
          max_obstacle_height: 100.0
          obstacle_max_range: 60.0
          expected_update_rate: 1.0
        rear_clearing:
          topic: /rear/stereo3d/lasting/clearing
          data_type: PointCloud2
          marking: false
          clearing: true
          min_obstacle_height: -100.0
          max_obstacle_height: 100.0
          raytrace_max_range: 120.0
      inflation_layer:
        plugin: "nav2_costmap_2d::InflationLayer"
        inflation_radius: 0.6
        cost_scaling_factor: 3.0
