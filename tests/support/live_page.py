"""Ask a live view's server for what its page asks for."""

import http.client
import json
import time
from urllib.parse import urlencode, urlsplit

import numpy as np

from bench import PATIENCE


def ask(url, method="GET", body=None, **headers):
    connection = http.client.HTTPConnection((parts := urlsplit(url)).netloc, timeout=PATIENCE)
    connection.request(method, parts.path + f"?{parts.query}" * bool(parts.query), body, headers)
    with connection.getresponse() as reply:
        return reply.status, reply.read()


def post(url, route, **command):
    """The answer to a command, which has an `error` if it is refused."""
    status, body = ask(url + route, "POST", json.dumps(command))
    answer = json.loads(body)
    assert status == (400 if "error" in answer else 200)
    return answer


def data_at(url):
    line, _, tail = ask(url)[1].partition(b"\n")

    def arrays(value):
        if "dtype" not in value:
            return value
        return np.frombuffer(tail[slice(*value["bytes"])], value["dtype"]).reshape(value["shape"])

    return json.loads(line, object_hook=arrays)


def _once(url, key, wanted):
    deadline = time.monotonic() + PATIENCE
    while not (key in (data := data_at(url)) and wanted(data)):
        assert time.monotonic() < deadline, data
    return data


def state_once(url, wanted):
    return _once(f"{url}state", "blocks", wanted)


def frame_once(url, wanted=bool, **query):
    return _once(f"{url}frame?{urlencode(query)}", "counts", wanted)
