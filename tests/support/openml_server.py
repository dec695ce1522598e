"""A loopback stand-in for OpenML, which can be told to misbehave."""

import hashlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from support.tables import arff_text

NAMESPACE = 'xmlns:oml="http://openml.org/openml"'


class OpenMLServer(ThreadingHTTPServer):
    """Serves dataset 61, named "clinic", unless `fields` gives it another id."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.root = f"http://127.0.0.1:{self.server_port}"
        self.arff = arff_text().encode()
        self.fields = {"default_target_attribute": "outcome"}
        self.parquet = b""
        self.fault = None
        self.requests = []
        self.released = threading.Event()

    def description(self):
        fields = {"id": 61, "name": "clinic", "version": 1, "format": "ARFF", "url": f"{self.root}/clinic.arff"}
        fields |= {"md5_checksum": hashlib.md5(self.arff).hexdigest(), **self.fields}
        body = "".join(f"<oml:{key}>{value}</oml:{key}>" for key, value in fields.items() if value is not None)
        return f"<oml:data_set_description {NAMESPACE}>{body}</oml:data_set_description>".encode()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, path = self.server, self.path.partition("?")[0]
        server.requests.append(path)
        if server.fault == "stall":
            server.released.wait(60)
        elif server.fault == "504":
            self.reply(504, b"<html>Gateway Time-out</html>")
        elif server.fault == "echo":
            self.reply(500, f"<html>Bad key {self.path.rpartition('=')[2]} in {self.path}".encode())
        elif server.fault == "nonsense":
            self.reply(200, json.dumps({"maintenance": True}).encode())
        elif path == f"/api/v1/xml/data/{server.fields.get('id', 61)}":
            self.reply(200, server.description())
        elif "/data/list/" in path and "data_name/clinic" in path:
            entry = "<oml:did>61</oml:did><oml:name>clinic</oml:name><oml:version>1</oml:version>"
            entry += "<oml:uploader>1</oml:uploader><oml:status>active</oml:status><oml:format>ARFF</oml:format>"
            self.reply(200, f"<oml:data {NAMESPACE}><oml:dataset>{entry}</oml:dataset></oml:data>".encode())
        elif path == "/datasets":  # MinIO's client asks for the bucket's region.
            self.reply(200, b"<LocationConstraint/>")
        elif path == "/datasets/clinic.pq":
            self.reply(200, server.parquet)
        elif path == "/clinic.arff":
            half = server.arff[: server.arff.index(b"\n", len(server.arff) // 2) + 1]
            body = half if server.fault in ("checksum", "half") else server.arff
            self.reply(200, body, len(server.arff) if server.fault == "half" else len(body))
        else:
            error = "<oml:code>111</oml:code><oml:message>Unknown dataset</oml:message>"
            self.reply(412, f"<oml:error {NAMESPACE}>{error}</oml:error>".encode())

    def do_HEAD(self):
        self.do_GET()

    def reply(self, status, body, length=None):
        self.send_response(status)
        self.send_header("Content-Type", "text/plain; charset=utf-8")
        self.send_header("Content-Length", str(length or len(body)))
        self.send_header("ETag", "1")
        self.end_headers()
        self.wfile.write(body if self.command == "GET" else b"")

    def log_message(self, *arguments):
        pass
