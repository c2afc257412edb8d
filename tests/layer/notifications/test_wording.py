"""A message's words, without a destination."""

import pytest

from tamperline.notifications.formats import phrases, wording
from tamperline.notifications.message import Node, shortened
from tests.layer.notifications.test_formats import TITLES, group, message


@pytest.mark.parametrize("title", TITLES)
def test_a_headline_is_one_line_that_begins_with_the_title(title):
    headline = wording.headline(TITLES[title])

    assert (wording.title(TITLES[title]), headline.startswith(title), headline.isprintable()) == (title, True, True)


def test_a_headline_names_the_first_path_and_host_and_counts_the_rest():
    assert wording.headline(message(group("/a"), group("/b"), group_count=3)) == (
        "Summary in prod: 3 changes: /a on web-1 and 39 more; 2 other changes"
    )


def test_a_host_without_a_name_goes_by_its_id():
    assert [phrases.host(Node(id="1", name=name)) for name in (None, "a\nb")] == ["1", r"a\nb"]


@pytest.mark.parametrize(("most", "left"), [(10, "0123456789"), (9, "0123…6789"), (4, "01…9")])
def test_a_long_text_loses_its_middle(most, left):
    assert shortened("0123456789", most) == left


def test_a_summary_of_packages_says_once_how_to_add_a_source():
    lacking = {"verdict": "no_source", "change_text": "package upgraded from 1:2, not checked: Add a source."}
    summary = message(*(group(f"package:{name}:all=3").model_copy(update=lacking) for name in "ab"))

    first, _, advice = wording.paragraphs(summary)

    assert wording.title(summary) == "Unchecked packages in prod: 2 changes"
    assert first.startswith("Package: a:all=3\nChange: package upgraded from 1:2, not checked\n")
    assert "`tamperline sources add apt --from-settings --domain prod`" in advice
