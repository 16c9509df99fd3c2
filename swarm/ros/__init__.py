"""The ROS 2 node. Only `node.py`, `outputs.py` and `habits.py` import rclpy."""
