"""Nginx on loopback, set up as Home Assistant's ingress is: a path prefix, and a framing page."""

import subprocess
from contextlib import contextmanager

from gateway_support import free_port, is_listening, program, wait_until

ADDRESS = "127.0.0.2"
PREFIX = "/api/hassio_ingress/a1-B2/"
_SIDEBAR = f"<link rel=icon href=data:,><iframe src={PREFIX} width=340 height=700></iframe>"
_BUFFERS = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")


@contextmanager
def nginx(folder, upstream_port, host):
    """Give the proxy's URL. It asks the gateway from ADDRESS, and by the name `host`."""
    port = free_port()
    (folder / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid nginx.pid; events {{}}
        http {{
            access_log off;
            {" ".join(f"{name}_temp_path {name};" for name in _BUFFERS)}
            server {{
                listen 127.0.0.1:{port};
                location = /sidebar {{ default_type text/html; return 200 "{_SIDEBAR}"; }}
                location {PREFIX} {{
                    proxy_pass http://127.0.0.1:{upstream_port}/;
                    proxy_bind {ADDRESS};
                    proxy_redirect off;
                    proxy_set_header Host {host};
                    proxy_set_header X-Forwarded-For $remote_addr;
                }}
            }}
        }}""")
    command = [program("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
    with subprocess.Popen(command) as process:
        try:
            wait_until(lambda: is_listening(port))
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()
