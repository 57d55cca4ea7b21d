"""What a further phone needs: its link as a QR code, and the files that put the page on a home screen."""

from pathlib import Path

from aiohttp import web

_ICON = Path(__file__).parents[1] / "static" / "icon.png"
# With no `start_url`, a phone keeps the address that it was added from, token and all.
_MANIFEST = {
    "name": "Glucast",
    "display": "standalone",
    "scope": "./",
    "background_color": "#0b0d10",
    "theme_color": "#0b0d10",
    "icons": [{"src": "icon.png", "sizes": "512x512", "type": "image/png"}],
}


def qr_code(link: str) -> list[str]:
    """Its rows, with a 1 for each dark square."""
    import segno

    return ["".join(map(str, row)) for row in segno.make(link, micro=False).matrix]


def home_screen_routes() -> list[web.RouteDef]:
    picture = _ICON.read_bytes()

    async def manifest(request: web.Request) -> web.Response:
        return web.json_response(_MANIFEST, content_type="application/manifest+json")

    async def icon(request: web.Request) -> web.Response:
        return web.Response(body=picture, content_type="image/png")

    return [web.get("/manifest.json", manifest), web.get("/icon.png", icon)]
