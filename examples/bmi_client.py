"""A minimal client of `varsfusi bmi serve`. It needs only NumPy: python examples/bmi_client.py [PORT]"""

import json
import socket
import sys

import numpy as np


def main(port: str = "5757") -> None:
    with (
        socket.create_connection(("127.0.0.1", int(port))) as connection,
        connection.makefile("rb") as replies,
    ):

        def ask(message: dict, payload: bytes = b"") -> dict:
            connection.sendall(json.dumps(message).encode() + b"\n" + payload)
            reply = json.loads(replies.readline())
            if not reply["ok"]:
                raise RuntimeError(reply["error"])
            return reply

        first = ask({"type": "hello", "version": 1})["next_trial"]
        rng = np.random.default_rng(first)
        for trial in range(first, first + 20):
            target = ("left", "right")[trial % 2]
            for state in ("fixation", "memory"):
                ask({"type": "state", "state": state, "trial": trial})
                for _ in range(6):
                    image = rng.normal(100, 5, (32, 32))  # your scanner's power Doppler goes here
                    image[:, slice(16) if target == "left" else slice(16, None)] += 10 * (state == "memory")
                    ask({"type": "image", "shape": image.shape}, image.astype("<f4").tobytes())
            prediction = ask({"type": "state", "state": "go", "trial": trial})["direction"]
            ask({"type": "result", "trial": trial, "label": target})
            print(f"trial {trial}: target {target}, predicted {prediction}")


if __name__ == "__main__":
    main(*sys.argv[1:])
