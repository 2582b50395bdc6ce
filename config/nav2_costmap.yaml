# Two Nav2 obstacle layers fed by stereo3d. Merge them into your own parameters; see docs/guides/robot.md.
# They suit any rig: the node marks only as far as it can clear, and has judged the heights.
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
      # All that is in the way. Its rays start below the camera.
      stereo_layer:
        plugin: "nav2_costmap_2d::ObstacleLayer"
        min_obstacle_height: -100.0
        max_obstacle_height: 100.0
        observation_sources: marking clearing
        marking:
          topic: /stereo3d/marking
          data_type: PointCloud2
          sensor_frame: stereo3d_ground
          marking: true
          clearing: false
          min_obstacle_height: -100.0
          max_obstacle_height: 100.0
          obstacle_max_range: 60.0
          # Seconds, despite the name. The topic is silent while the camera cannot see.
          expected_update_rate: 1.0
        clearing:
          topic: /stereo3d/clearing
          data_type: PointCloud2
          sensor_frame: stereo3d_ground
          marking: false
          clearing: true
          min_obstacle_height: -100.0
          max_obstacle_height: 100.0
          raytrace_max_range: 120.0
      # Drops' edges, low things and overhangs. Only space that is seen to be free clears them.
      stereo_lasting_layer:
        plugin: "nav2_costmap_2d::ObstacleLayer"
        min_obstacle_height: -100.0
        max_obstacle_height: 100.0
        observation_sources: marking clearing
        marking:
          topic: /stereo3d/lasting/marking
          data_type: PointCloud2
          sensor_frame: stereo3d_ground
          marking: true
          clearing: false
          min_obstacle_height: -100.0
          max_obstacle_height: 100.0
          obstacle_max_range: 60.0
          expected_update_rate: 1.0
        clearing:
          topic: /stereo3d/lasting/clearing
          data_type: PointCloud2
          # No sensor_frame: the rays start at the origin of the cloud's own frame.
          marking: false
          clearing: true
          min_obstacle_height: -100.0
          max_obstacle_height: 100.0
          raytrace_max_range: 120.0
      inflation_layer:
        plugin: "nav2_costmap_2d::InflationLayer"
        inflation_radius: 0.6
        cost_scaling_factor: 3.0
