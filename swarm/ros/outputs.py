"""The node's publishers, and the ROS messages for an answer."""

from collections.abc import Mapping, Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import Header, String
from visualization_msgs.msg import Marker, MarkerArray

from swarm.protocol.wire import codec
from swarm.protocol.wire.messages import Estimate
from swarm.ros.health import Health
from swarm.ros.shapes import Keyframe, Position
from swarm.transport.ros.endpoints import LATCHED

#: Metres: a marker's diameter and a label's height, and how far a label stands above its landmark.
_SIZE, _LABEL_LIFT = 0.3, 0.4
_ORANGE, _WHITE = (1.0, 0.55, 0.1, 1.0), (1.0, 1.0, 1.0, 1.0)


class Markers:
    """A topic with a marker for each landmark: a sphere or its name. They are slow to make, so are kept."""

    def __init__(self, node: Node, topic: str, *, labels: bool) -> None:
        self._publisher, self._labels = node.create_publisher(MarkerArray, topic, LATCHED), labels
        self._markers: dict[str, Any] = {}

    def publish(self, landmarks: Mapping[str, Position], header: Any) -> bool:
        """Returns whether the message first deletes all, as RViz keeps a marker that is merely left out."""
        before, lift = self._markers, _LABEL_LIFT if self._labels else 0.0
        self._markers = {name: before.get(name) or self._make(name) for name in landmarks}
        for marker, (x, y, z) in zip(self._markers.values(), landmarks.values(), strict=True):
            marker.header, place = header, marker.pose.position
            place.x, place.y, place.z = x, y, z + lift
        clearing = (
            [Marker(header=header, action=Marker.DELETEALL)] if before.keys() - landmarks.keys() else []
        )
        self._publisher.publish(MarkerArray(markers=[*clearing, *self._markers.values()]))
        return bool(clearing)

    def _make(self, name: str) -> Any:
        marker = Marker(ns=name, action=Marker.ADD, type=Marker.SPHERE)
        colour, scale = marker.color, marker.scale
        colour.r, colour.g, colour.b, colour.a = _WHITE if self._labels else _ORANGE
        scale.z = _SIZE
        if self._labels:
            marker.type, marker.text = Marker.TEXT_VIEW_FACING, name
        else:
            scale.x = scale.y = _SIZE
        return marker


class Outputs:
    """Publishes in one frame, with stamps from the node's clock."""

    def __init__(self, node: Node, agent: str, frame: str) -> None:
        self._node, self._agent, self._frame = node, agent, frame
        self._maps = Markers(node, "~/map", labels=False), Markers(node, "~/labels", labels=True)
        self._path = node.create_publisher(Path, "~/path", LATCHED)
        self._estimate = node.create_publisher(String, "~/estimate", LATCHED)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", LATCHED)
        self._poses: dict[str, Any] = {}

    def _header(self) -> Any:
        return Header(stamp=self._node.get_clock().now().to_msg(), frame_id=self._frame)

    def publish_map(self, landmarks: Mapping[str, Position]) -> bool:
        """Returns whether a landmark has gone, so that the messages begin with a marker that deletes."""
        header = self._header()
        return max(markers.publish(landmarks, header) for markers in self._maps)

    def publish_path(self, keyframes: Sequence[Keyframe], stamps: Mapping[str, Any]) -> None:
        """Each pose has the stamp of its first edge, or zero if it is from a scenario."""
        self._poses = {
            name: self._poses.get(name) or self._pose(stamps.get(name)) for name, _, _ in keyframes
        }
        for stamped, keyframe in zip(self._poses.values(), keyframes, strict=True):
            place, turn = stamped.pose.position, stamped.pose.orientation
            place.x, place.y, place.z = keyframe.position
            turn.x, turn.y, turn.z, turn.w = keyframe.orientation
        self._path.publish(Path(header=self._header(), poses=list(self._poses.values())))

    def _pose(self, stamp: Any) -> Any:
        stamped = PoseStamped()
        stamped.header.frame_id = self._frame
        if stamp is not None:
            stamped.header.stamp = stamp
        return stamped

    def publish_estimate(self, estimate: Estimate) -> None:
        self._estimate.publish(String(data=codec.encode(estimate).decode()))

    def publish_health(self, health: Health) -> None:
        status = DiagnosticStatus(
            level=bytes([health.level]),
            name=self._node.get_fully_qualified_name(),
            message=health.message,
            hardware_id=self._agent,
            values=[KeyValue(key=key, value=value) for key, value in health.values.items()],
        )
        self._diagnostics.publish(DiagnosticArray(header=Header(stamp=self._header().stamp), status=[status]))
