"""A script: sends the one message on its standard input through Apprise. Its exit status tells how that went."""

import json
import sys

NOT_DELIVERED, UNKNOWN_URL, NOT_INSTALLED = 10, 11, 12
_READ_SECONDS = 60.0


def main() -> int:
    request = json.load(sys.stdin)
    try:
        import apprise
    except ImportError:
        return NOT_INSTALLED
    services = apprise.Apprise(asset=apprise.AppriseAsset(app_id="Glucast", app_desc="Glucast"))
    if not services.add(request["url"]):
        return UNKNOWN_URL
    for service in services:
        # Apprise gives up after 4 s, and a message that is only answered late would then be sent again.
        service.socket_read_timeout = max(service.socket_read_timeout, _READ_SECONDS)
    # Declared as text, it is escaped for a service that reads HTML or Markdown.
    sent = services.notify(request["body"], request["title"], request["type"], apprise.NotifyFormat.TEXT)
    return 0 if sent else NOT_DELIVERED


if __name__ == "__main__":
    sys.exit(main())
