"""What a process may leave out to start sooner. The command line sets it before it imports any model."""

#: Whether models take their fields' descriptions from the source. Only schemas and ROS parameters show them,
#: and parsing the source is a quarter of an agent's start.
describe_fields = True
