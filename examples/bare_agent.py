"""A leaf that runs `rlc` in lockstep on the cost x'Px/2 + q'x, from docs/internals/protocol.md alone.

    python bare_agent.py PORT SWARM ID NEIGHBOUR P Q EDGES
    python bare_agent.py 1883 demo a b '[[2,0],[0,1]]' '[1,-1]' '[["a","b"],["b","c"]]'

It is never the root. It prints the verdict and the answer as JSON, and exits 0 if there is one.
"""

import json
import secrets
import socket
import sys
import time
from urllib.parse import quote

import numpy as np
import paho.mqtt.client as mqtt

TERMS = {"algorithm": "rlc", "mode": "lockstep"}
RETRY, PATIENCE = 0.05, 60  # Seconds of silence before asking again, and before giving up.


class Leaf:
    def __init__(self, port, name, me, peer, p, q, edges):
        self.me, self.peer, self.p, self.q = me, peer, np.array(p, float), np.array(q, float)
        low, high = np.linalg.eigvalsh(self.p)[[0, -1]].clip(0)
        self.bounds = {"smoothness": high, "convexity": low}
        ids = sorted({i for edge in edges for i in edge})
        adjacent = np.array([[[i, j] in edges or [j, i] in edges for j in ids] for i in ids])
        self.degree = adjacent.sum(0).max()
        self.lambda_n = np.linalg.eigvalsh(np.diag(adjacent.sum(0)) - adjacent)[-1]
        self.boot, self.x = secrets.token_hex(6), np.zeros(len(q))
        self.peer_boot = self.heard = self.view = self.verdict = None
        self.pong, self.progress, self.asked = -np.inf, time.monotonic(), 0

        name, me, peer = (quote(word, safe="") for word in (name, me, peer))
        self.prefix, self.link = f"swarm/{name}/{me}/", f"to/{peer}"
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.client.on_message = self.on_message
        self.client.connect("127.0.0.1", port)
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.subscribe([(f"swarm/{name}/{peer}/{end}", 0) for end in ("round", f"to/{me}")])

    def send(self, topic, **fields):
        payload = {"v": 1, "sender": self.me, "boot": self.boot, **fields}
        self.client.publish(self.prefix + topic, json.dumps(payload, default=np.ndarray.tolist))

    def beacon(self, **fields):
        now = time.monotonic()
        if self.heard:
            boot, ping, arrived = self.heard
            fields.update(you=boot, pong=ping, held=now - arrived)
        self.send(self.link, type="beacon", ping=now, terms=TERMS, view=self.view, **fields)

    def enter(self, view):
        """Move to a larger view, keeping only x and the flow u."""
        if view is not None and (self.view is None or view > self.view):
            self.view, self.seq, self.exchanges, self.start = view, 0, 0, np.inf
            self.inbox, self.sent, self.candidates, self.verdict = {}, {}, {}, None
            self.send_frame(None)

    def send_frame(self, answer):
        frame = {"type": "frame", "view": self.view, "seq": self.seq, "answer": answer}
        if self.seq >= self.start:
            frame["x"] = self.x
            if self.me < self.peer and self.exchanges % 64 == 0:
                frame["flow"] = self.u
        self.sent = {self.seq - 1: self.sent.get(self.seq - 1), self.seq: frame}
        self.send(self.link, **frame)
        self.progress = time.monotonic()

    def on_message(self, client, userdata, message):
        if message.retain or not message.payload:
            return
        got = json.loads(message.payload)
        if got["type"] == "beacon":
            self.on_beacon(got)
        elif got["boot"] == self.peer_boot:
            self.enter(got["view"])
            if got["view"] == self.view and got["seq"] >= self.seq:
                self.inbox[got["seq"]] = got
            while self.seq in self.inbox:
                self.use(self.inbox.pop(self.seq))

    def on_beacon(self, got):
        self.heard = got["boot"], got["ping"], time.monotonic()
        if any((got.get("terms") or {}).get(key, ours) != ours for key, ours in TERMS.items()):
            sys.exit(f"{self.peer} has other terms: {got['terms']}")
        if got.get("you") == self.boot and got["pong"] > self.pong:
            self.pong = got["pong"]
            if got["boot"] != self.peer_boot:  # The link is up, or the neighbour has restarted.
                self.peer_boot, self.u, self.view = got["boot"], np.zeros_like(self.x), None
                self.enter([0, ""])
        if got.get("you") == self.boot and got["boot"] == self.peer_boot:
            self.enter(got.get("view"))
            if got.get("view") == self.view:
                self.verdict = got.get("verdict") or self.verdict
                if frame := self.sent.get(got.get("want")):
                    self.send(self.link, **frame, again=True)
        if got.get("urgent"):
            self.beacon(verdict=self.verdict)

    def use(self, frame):
        if self.seq >= self.start and frame.get("x") is not None:
            if frame.get("flow") is not None:
                self.u = -np.array(frame["flow"])
            r = self.beta / (2 * self.degree)
            pull = r * (self.x - frame["x"])
            if self.exchanges:
                self.u = self.u + pull
            alpha = 1 / (self.beta + r * self.lambda_n)
            self.x = self.x - alpha * (self.p @ self.x + self.q + self.u + pull)
            self.exchanges += 1
        self.seq += 1
        self.send_frame(self.answer(frame["ask"]) if frame.get("ask") else None)

    def answer(self, ask):
        if ask.get("findings"):
            self.beta = ask["findings"]["smoothness"]
        if ask.get("start") is not None:
            self.start = ask["start"]
        answer = {"wave": ask["wave"], "depth": 0, "members": [] if ask["wave"] else [self.me]}
        if ask["want"] == "variables":
            answer["variables"] = [f"x{i}" for i in range(len(self.x))]
        elif ask["want"] == "survey":
            answer["census"] = self.bounds
        elif ask["want"] == "audit":
            self.candidates[ask["wave"]] = ask["x"]
            gradient = self.p @ (ask.get("at") or ask["x"]) + self.q
            audit = {"gradient": gradient, "magnitude": abs(gradient), "quadratic": True}
            answer["audit"] = {**audit, **self.bounds, "spread": abs(self.x - ask["x"]).max()}
        if ask.get("hessian"):
            answer["hessian"] = [row[: i + 1] for i, row in enumerate(self.p)]
        return answer

    def run(self):
        while not self.verdict:
            if self.client.loop(RETRY) != mqtt.MQTT_ERR_SUCCESS:
                sys.exit("lost the broker")
            now = time.monotonic()
            if now - self.progress > PATIENCE:
                sys.exit(f"no frame from {self.peer} for {PATIENCE} s")
            # Greet the neighbour, or ask it for the frame that is late.
            if now - max(self.progress, self.asked) > RETRY:
                self.asked = now
                self.beacon(urgent=True, want=self.seq if self.view else None)
        x = self.candidates.get(self.verdict.get("wave"))
        # Show the neighbour that we have the verdict, and that our silence is no fault.
        self.send("status", state="done", view=self.view, verdict=self.verdict, x=x)
        self.client.disconnect()
        return {**self.verdict, "x": x}


if __name__ == "__main__":
    if len(sys.argv) != 8:
        sys.exit(__doc__)
    result = Leaf(int(sys.argv[1]), *sys.argv[2:5], *map(json.loads, sys.argv[5:])).run()
    print(json.dumps(result))
    sys.exit(result["x"] is None)
