"""A program of the person's own, such as a buzzer's script."""

from glucast.service.outputs.base import DeliveryError, Output
from glucast.service.outputs.notification import Notification
from glucast.service.outputs.program import run_program


class Command(Output):
    name = "command"
    seconds_allowed = 60.0

    def __init__(self, words: tuple[str, ...]) -> None:
        super().__init__()
        self._words = words

    async def send(self, notification: Notification) -> None:
        variables = {
            "GLUCAST_ALERT": notification.alert,
            "GLUCAST_MESSAGE": notification.message.replace("\0", " "),  # no variable can hold one
            "GLUCAST_GLUCOSE": "" if notification.glucose is None else f"{notification.glucose:.0f}",
            "GLUCAST_SOUNDS_AS": notification.sounds_as or "",
            "GLUCAST_COUNT": str(notification.count),
        }
        if status := await run_program(self._words, variables):
            raise DeliveryError(f"it ended with status {status}")
