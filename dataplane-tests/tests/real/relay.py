"""The two programs of the relay's tests: `relay.py server`, and `relay.py client`.

The client asserts what a program would see with plain TCP, and fails if it sees anything else.
"""

import os
import random
import socket
import socketserver
import struct
import sys
import time

PORT = 8000
CLOSED_PORT = 8001
PAYLOAD = random.Random(1).randbytes(300_000)
# A stalled reader must stop its writer before this many bytes have left the writer.
MOST_BUFFERED = 8_000_000


class Handler(socketserver.BaseRequestHandler):
    """Does what the first byte of a connection asks for."""

    def handle(self):
        connection = self.request
        command = connection.recv(1)
        if command == b"e":
            connection.sendall(read_to_end(connection))
        elif command == b"r":
            connection.sendall(b"partial")
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            connection.close()
        elif command == b"s":
            time.sleep(60)
        elif command == b"b":
            (port,) = struct.unpack("!H", connection.recv(2))
            with socket.create_connection((os.environ["WEIR_PEER"], port)) as back:
                back.sendall(b"called back")


class Server(socketserver.ThreadingTCPServer):
    address_family = socket.AF_INET6
    daemon_threads = True
    request_queue_size = 1000


def read_to_end(connection):
    return connection.makefile("rb").read()


def connect(host, command):
    connection = socket.create_connection((host, PORT))
    connection.sendall(command)
    return connection


def check_echo_after_half_close(host):
    with connect(host, b"e" + PAYLOAD) as connection:
        connection.shutdown(socket.SHUT_WR)
        assert read_to_end(connection) == PAYLOAD


def check_reset(host):
    with connect(host, b"r") as connection:
        assert connection.recv(7) == b"partial"
        try:
            connection.recv(1)
        except ConnectionResetError:
            return
    raise AssertionError("a stream that was cut looked complete")


def check_refusal(host):
    try:
        socket.create_connection((host, CLOSED_PORT))
    except ConnectionRefusedError:
        return
    raise AssertionError("a closed port looked open")


def check_call_back(host):
    with socket.create_server(("", 0)) as listener:
        with connect(host, b"b" + struct.pack("!H", listener.getsockname()[1])):
            back, _ = listener.accept()
            assert read_to_end(back) == b"called back"
            back.close()


def fill_a_stalled_connection(host):
    """Writes to a server that does not read, until the connection takes no more."""
    connection = connect(host, b"s")
    connection.settimeout(0.5)
    written = 0
    try:
        while written < MOST_BUFFERED:
            written += connection.send(PAYLOAD)
    except TimeoutError:
        return connection
    raise AssertionError("the writer was never stopped")


def run_client():
    ipv4 = os.environ["WEIR_PEER"]
    stalled = fill_a_stalled_connection(ipv4)
    for host in [ipv4, os.environ["WEIR_PEER6"]]:
        check_echo_after_half_close(host)
        check_reset(host)
        check_refusal(host)
    check_call_back(ipv4)
    stalled.close()


if sys.argv[1] == "server":
    Server(("::", PORT), Handler).serve_forever()
else:
    run_client()
