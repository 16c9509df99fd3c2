"""Starts and secures an MQTT broker."""
