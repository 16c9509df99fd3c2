"""Write the bundled scenarios' tables again: python scenarios/generate.py [FOLDER]."""

import math
import sys
from pathlib import Path
from random import Random

LANDMARKS = {
    "charger": (1.0, 1.5),
    "dock": (4.5, 0.5),
    "door": (9.0, 1.0),
    "lift": (11.5, 4.0),
    "pillar": (6.0, 4.0),
    "shelf": (9.5, 7.5),
    "stairs": (4.0, 7.0),
    "window": (0.5, 5.5),
}
#: Each robot drives once round a circle with this centre.
ROBOTS = {"r1": (2, 2), "r2": (6, 1.5), "r3": (10, 2.5), "r4": (10, 6), "r5": (6, 6.5), "r6": (2, 6)}
SIGHT = 4.0


def sightings() -> list[str]:
    """A sighting's error grows with the range, and its weight is one over its variance."""
    random, rows = Random(1), ["robot,landmark,x,y,weight"]
    for robot, (east, north) in ROBOTS.items():
        for step in range(16):
            angle = step * math.tau / 16
            place = east + math.cos(angle), north + math.sin(angle)
            for name, truth in LANDMARKS.items():
                if (distance := math.dist(place, truth)) < SIGHT:
                    error = 0.1 + 0.05 * distance
                    x, y = (random.gauss(coordinate, error) for coordinate in truth)
                    rows.append(f"{robot},{name},{x:.3f},{y:.3f},{error**-2:.1f}")
    return rows


def readings() -> list[str]:
    """drift = 0.8 temperature − 0.3 humidity + 1.5 vibration + 2. Each sensor has a climate of its own."""
    random, rows = Random(2), ["sensor,temperature,humidity,vibration,drift"]
    for sensor in range(1, 9):
        climate = [random.gauss(0, 1) for _ in range(3)]
        for _ in range(12):
            temperature, humidity, vibration = (random.gauss(mean, 0.7) for mean in climate)
            drift = random.gauss(0.8 * temperature - 0.3 * humidity + 1.5 * vibration + 2, 0.2)
            rows.append(f"s{sensor},{temperature:.2f},{humidity:.2f},{vibration:.2f},{drift:.2f}")
    return rows


def tracks() -> list[str]:
    """Each robot drives half-way to one neighbour and waits there, and then does so with the other."""
    rows, homes = ["time,agent,x,y"], list(ROBOTS.values())
    for k, (robot, home) in enumerate(ROBOTS.items()):
        rows.append(f"0,{robot},{home[0]:.2f},{home[1]:.2f}")
        for trip in range(30):
            other = homes[(k + (-1) ** (k + trip)) % len(homes)]
            x, y = (mine + 0.42 * (theirs - mine) for mine, theirs in zip(home, other, strict=True))
            rows += [f"{4 * trip + time},{robot},{x:.2f},{y:.2f}" for time in (2, 3)]
    return rows


#: The function that makes each table's lines.
TABLES = {"landmarks.csv": sightings, "sensors.csv": readings, "patrol.csv": tracks}

if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for name, make in TABLES.items():
        (folder / name).write_text("\n".join(make()) + "\n", encoding="utf-8", newline="\n")
