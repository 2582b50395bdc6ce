"""All that needs rclpy. Only the command line imports it."""
