"""The Transport over ROS 2 topics. rclpy is imported only when one is made."""
