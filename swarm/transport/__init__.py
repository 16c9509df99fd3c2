"""Carries bytes between agents: one small interface, MQTT, ROS 2 and the simulator."""
