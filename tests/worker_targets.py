"""What the workers of `test_workers` run."""

import os
import time

from sdeverify.workers import Worker


def echo(connection):
    while True:
        os.write(1, b"a stray print")
        connection.send(connection.recv())


def exit_after_one(connection):
    connection.send("last")
    os._exit(7)


def sleep(connection):
    connection.send(os.getpid())
    time.sleep(60)


def nest(connection):
    connection.send(Worker("worker_targets:sleep").recv())
    time.sleep(60)
