"""The process that solves: it reads tasks from standard input, and answers each with a row."""

import os
import pickle
import sys
from queue import SimpleQueue
from threading import Thread

from trilevel.benchmark.measure import measure


def serve() -> None:
    """Answer until the input closes. That ends the process at once, even in mid-solve."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints must not pass for an answer
    requests: SimpleQueue = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    Thread(target=listen, daemon=True).start()
    while True:
        task = requests.get()
        try:
            answer: object = measure(task)
        except Exception as error:
            answer = error
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    serve()
