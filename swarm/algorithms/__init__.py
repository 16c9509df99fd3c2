"""The methods. Each is a frozen group of settings, and a state with one step."""

from swarm.algorithms.base import Method
from swarm.registry import Registry

ALGORITHMS: Registry[Method] = Registry(
    "swarm.algorithms",
    "algorithm",
    Method,
    {
        "auto": "swarm.algorithms.auto:Auto",
        "newton": "swarm.algorithms.auto:Newton",
        "admm": "swarm.algorithms.admm:Admm",
        "zgs": "swarm.algorithms.zgs:Zgs",
        "rlc": "swarm.algorithms.rlc:Rlc",
        "mirror-descent": "swarm.algorithms.mirror_descent:MirrorDescent",
        "constrained-mirror": "swarm.algorithms.constrained_mirror:ConstrainedMirror",
        "mirror-prox": "swarm.algorithms.mirror_prox:MirrorProx",
        "plain-mirror": "swarm.algorithms.plain_mirror:PlainMirror",
        "gradient-tracking": "swarm.algorithms.gradient_tracking:GradientTracking",
        "extra": "swarm.algorithms.extra:Extra",
        "nids": "swarm.algorithms.nids:Nids",
    },
)
