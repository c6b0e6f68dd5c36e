"""Serve transcriptions and take corrections over HTTP."""

import os
import socket
from ipaddress import ip_address

from soundalike.cluster.process import cores, one_thread
from soundalike.errors import InputError
from soundalike.jobs.steps.load import Location
from soundalike.jobs.steps.progress import log

KEY_VARIABLE = "SOUNDALIKE_API_KEY"
_SHORTEST_KEY = 16


def serve(
    *,
    store: Location | None = None,
    host: str = "127.0.0.1",
    port: int = 8000,
    model: Location | None = None,
    language: str | None = None,
    workers: int | None = None,
) -> None:
    """Answer requests until the process is told to stop, and then finish those in hand. docs/serve.md has the routes.

    Args:
        store: Where corrections are kept. The first one makes it. With none, corrections are refused.
        host: The address to listen on. Any but loopback needs a key in ``$SOUNDALIKE_API_KEY``.
        port: 0 takes any free one.
        model, language: As for `transcribe`.
        workers: How many requests are recognised at once; by default one for each core.
    """
    try:
        import uvicorn

        from soundalike.jobs.server.app import make_app
        from soundalike.jobs.server.service import Service
    except ImportError as error:
        raise InputError(
            f"the server needs further packages ({error.name}): pip install 'soundalike[serve]'"
        ) from error
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}")
    key = os.environ.get(KEY_VARIABLE) or None
    if key and len(key) < _SHORTEST_KEY:
        raise InputError(
            f"the key in ${KEY_VARIABLE} can be guessed: give it at least {_SHORTEST_KEY} characters"
        )
    with _bound(host, port, key) as listener, one_thread():
        app = make_app(Service(store, model, language), key, workers or cores())
        listener.listen()
        address, port = listener.getsockname()[:2]
        log.info("Serving on http://%s:%d", f"[{address}]" if ":" in address else address, port)
        uvicorn.Server(uvicorn.Config(app, log_level="warning", server_header=False)).run([listener])


def _bound(host: str, port: int, key: str | None) -> socket.socket:
    """The port is taken before the model loads, so that a clash shows at once."""
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(
            host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )[0]
        if not (key or ip_address(address[0]).is_loopback):
            raise InputError(f"others could reach {host}, so the server needs a key: set ${KEY_VARIABLE}")
        listener = socket.socket(family, kind, protocol)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, os.name != "nt")
        listener.bind(address)
    except (OSError, OverflowError) as error:
        raise InputError(
            f"cannot listen on {host}, port {port}: {getattr(error, 'strerror', None) or error}"
        ) from error
    return listener
