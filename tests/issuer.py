"""An OAuth token endpoint on loopback, whose unsigned tokens Kafka's own test validator takes."""

import base64
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus


class Issuer(ThreadingHTTPServer):
    SECRET = "s3:cr+t &/="

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Grant)
        self.life_s, self.status, self.requests, self.tokens = 600, 200, 0, []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01]).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def settings(self, client):
        return {
            "FXLADDER_SASL_MECHANISM": "OAUTHBEARER",
            "FXLADDER_OAUTH_TOKEN_URL": f"http://127.0.0.1:{self.server_port}/token",
            "FXLADDER_OAUTH_CLIENT_ID": client,
            "FXLADDER_OAUTH_CLIENT_SECRET": self.SECRET,
            "FXLADDER_OAUTH_SCOPE": "kafka",
            "FXLADDER_OAUTH_EXTENSIONS": "logicalCluster=lkc-1, identityPoolId=pool-2",
        }

    def issue(self, client, scope="kafka"):
        claims = {"sub": client, "scope": scope, "exp": time.time() + self.life_s}
        parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims))
        self.tokens.append(
            "".join(f"{base64.urlsafe_b64encode(p).decode().rstrip('=')}." for p in parts)
        )
        return self.tokens[-1]


class _Grant(BaseHTTPRequestHandler):
    def do_POST(self):
        issuer = self.server
        issuer.requests += 1
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        client, secret = map(unquote_plus, login.split(":"))
        known = (secret, form["grant_type"]) == (issuer.SECRET, "client_credentials")
        status, reply = issuer.status if known else 401, {"error": f"no token for {secret}"}
        if status == 200:
            token = issuer.issue(client, form["scope"])
            reply = {"access_token": token, "expires_in": str(issuer.life_s)}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(reply).encode())

    def log_message(self, *_):
        pass
