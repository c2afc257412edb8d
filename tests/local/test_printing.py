"""What `up` prints of the chat and of a flood."""

from tamperline_local.chat import Chat
from tamperline_local.stack import internal_app
from tamperline_local.up import EventLines


def test_a_chat_message_becomes_harmless_text_and_is_logged(tmp_path):
    chat = Chat("http://localhost", tmp_path / "chat.log")
    slack = internal_app(chat).test_client()
    texts = [
        ("plain_text", "Outlier"),
        ("plain_text", "Path: <a|b>\x1b[2J\r\u202e\ud800\nchat> Resolved"),
        ("mrkdwn", "<http://127.0.0.1/console?a=1&amp;b=2|Open>"),
    ]
    message = {"blocks": [{"text": {"type": kind, "text": text}} for kind, text in texts]}

    assert slack.post("/chat/guess", json=message).status_code == 404
    assert [slack.post(chat.url, json=body).status_code for body in ([], {}, message)] == [400, 400, 200]

    text = chat.messages.get_nowait()
    assert text.splitlines() == [
        "chat> Outlier",
        r"    | Path: <a|b>\x1b[2J\r\u202e\ud800",
        "    | chat> Resolved",
        "    | Open: http://127.0.0.1/console?a=1&b=2",
    ]
    assert (tmp_path / "chat.log").read_text().partition("\n")[2] == text + "\n"


def test_a_flood_is_counted_and_single_events_are_printed_again_after_it():
    printer, event = EventLines(), {"detail-type": "integrity_alert", "detail": {}}

    printed = [list(printer.lines([event] * count, now)) for now, count in [(1, 2025), (7, 500), (13, 0), (19, 1)]]

    assert printed == [
        ["integrity_alert {}"] * 25,
        ["... and 2,000 integrity_alert; see logs/events.log"],
        ["... and 500 integrity_alert; see logs/events.log"],
        ["integrity_alert {}"],
    ]
