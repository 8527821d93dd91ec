"""Open a page in headless Chromium, and return what its `window.result` resolves to."""

import functools
import http.server
import shutil
import threading
from pathlib import Path
from typing import Any

from playwright.sync_api import sync_playwright

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


class Handler(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_: Any, **__: Any) -> None:
        pass


def result_of(page: Path, webgpu: bool, picture: Path | None = None) -> Any:
    """Serve the page's folder on loopback. With `webgpu`, the browser's software GPU is on."""
    handler = functools.partial(Handler, directory=str(page.parent))
    flags = [
        *QUIET,
        "--disable-quic",
        "--no-first-run",
        *["--enable-unsafe-webgpu"] * webgpu,
    ]
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        with sync_playwright() as driver:
            browser = driver.chromium.launch(
                executable_path=shutil.which("chromium"), args=flags
            )
            tab = browser.new_page()
            tab.on("console", lambda message: print(message.text))
            tab.goto(
                f"http://127.0.0.1:{server.server_port}/{page.name}?adapter=software"
            )
            result = tab.evaluate("window.result")
            if picture:
                tab.screenshot(path=picture, full_page=True)
        server.shutdown()
    return result
