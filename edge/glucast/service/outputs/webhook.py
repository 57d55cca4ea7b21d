"""A push to any server that takes a POST, with the headers that ntfy reads."""

from base64 import b64encode
from collections.abc import Callable
from urllib.parse import quote

from glucast.service.outputs import http
from glucast.service.outputs.notification import Notification
from glucast.service.outputs.push import Push, priority
from glucast.service.outputs.quota import Quota


class Webhook(Push):
    name = "webhook"
    takes_news = False  # a program at the other end may take any message for an alarm

    def __init__(
        self, url: str, token: str | None, page_url: Callable[[], str | None] | None = None, has_quota: bool = False
    ) -> None:
        super().__init__(url, page_url)
        self._authorisation = {"Authorization": f"Bearer {token}"} if token else {}
        self._quota = Quota(url, self._authorisation) if has_quota else None

    async def send(self, notification: Notification) -> None:
        if not (self._quota and self.home):
            return await self._push(notification)
        async with self._quota.spending(notification, self.home):
            await self._push(notification)

    def _button(self, notification: Notification) -> str | None:
        url = self._snooze_url(notification)
        return url and snooze_button(url)

    async def _push(self, notification: Notification) -> None:
        headers = self._authorisation | {
            "Title": _header_text(f"Glucast: {notification.title}"),
            "Priority": str(priority(notification)),
            "Tags": str(notification.alert),
        }
        if button := self._button(notification):
            try:
                return await self._post(notification, headers | {"Actions": button})
            except http.StatusError as error:
                if error.status != 400:  # a server that refuses the button must still carry the alarm
                    raise
        await self._post(notification, headers)

    async def _post(self, notification: Notification, headers: dict[str, str]) -> None:
        await http.call("POST", self._url, data=notification.message, headers=headers, allow_redirects=False)


def snooze_button(url: str, body: str | None = None) -> str:
    """As one of ntfy's actions, which commas and semicolons divide."""
    address = quote(url, safe=":/%[]@?=&")
    return f"http, Snooze, {address}, method=POST, {f'body={body}, ' if body else ''}clear=true"


def _header_text(text: str) -> str:
    """A header holds one line of ASCII. ntfy decodes any other text from RFC 2047."""
    if text.isascii() and text.isprintable():
        return text
    return f"=?UTF-8?B?{b64encode(text.encode(errors='replace')).decode()}?="
