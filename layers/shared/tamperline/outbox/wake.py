"""Telling the relay that there is work."""

from tamperline import aws
from tamperline.settings import Settings
from tamperline.telemetry import log_failure, measure


class WakeSettings(Settings):
    relay_function: str


def wake_relay(settings: WakeSettings) -> None:
    """Call after commit. Best effort: the event is safe already, and the schedule sweeps what this misses."""
    try:
        aws.client("lambda", timeout=1, attempts=1).invoke(
            FunctionName=settings.relay_function, InvocationType="Event", Payload=b"{}"
        )
    except Exception as error:  # noqa: BLE001
        measure("RelayWakeFailures")
        log_failure("could not wake the relay", error)
