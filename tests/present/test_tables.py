from wibreath.present.tables import markdown, plain


def test_plain_columns_line_up():
    assert plain([["night", "pauses", ""], ["2026-03-01", "3", "x"]]) == [
        "night       pauses",
        "2026-03-01  3       x",
    ]


def test_a_name_stays_in_its_cell():
    _, _, row = markdown(["group", "hit"], [["a|b\nc", "1"]]).splitlines()
    assert row.replace(r"\|", "").count("|") == 3
    assert len(plain([["a\nb"]])[0].splitlines()) == 1
