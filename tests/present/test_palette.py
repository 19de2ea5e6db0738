import re
from importlib.resources import files

from wibreath.nights.html.markup import style
from wibreath.nights.sleep_record import STATES
from wibreath.present.palette import STATE_COLOURS


def test_every_state_has_a_colour_of_its_own_on_each_background():
    assert set(STATE_COLOURS) == set(STATES)
    assert [len(set(each)) for each in zip(*STATE_COLOURS.values(), strict=True)] == [6, 6, 6]


def test_the_pages_use_only_variables_that_are_defined():
    css = style() + (files("wibreath.gateway.web") / "page.css").read_text()
    assert set(re.findall(r"var\((--[\w-]+)", css)) <= set(re.findall(r"(--[\w-]+):", css))
