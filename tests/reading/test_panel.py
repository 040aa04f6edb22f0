"""Panels, as surveys give them."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pse_torch.reading.panel import read_answers

IDS = pd.Index([f"u{number}" for number in range(60)] + ["=1+1"])


def read_panel(*arguments):
    panel, warnings = read_answers(*arguments)
    return pd.Series(panel.shares, panel.positions), warnings


def panel_file(tmp_path, *extra, users=55):
    path = tmp_path / "panel.csv"
    path.write_text("\n".join(["user_id,share", *(f"u{n},0.5" for n in range(users)), *extra]))
    return path


def test_a_panel_reads_percentages_and_counts_what_it_leaves_out(tmp_path):
    extra = ["u55,35%", 'u56,"0,25"', "u57,1", "'=1+1,0", "u0,0.5", "who,0.2", "else,0.2", "u58,"]
    shares, warnings = read_panel(panel_file(tmp_path, *extra), IDS, "user_id")
    assert shares.loc[55:].to_dict() == {55: 0.35, 56: 0.25, 57: 1, 60: 0}
    assert [text.split(";")[0].removeprefix("Left out ") for text in warnings] == [
        "1 row of the panel with no user or no share",
        "1 row of the panel that repeat an earlier row",
        "2 rows of the panel whose user is unknown to the log",
    ]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("u55,35", r"line 57: '35' is not a share.*write 35% or 0\.35"),
        ("u55,-0.1", "not a share between 0 and 1"),
        ("u55,120%", "not a share between 0 and 1"),
        ("u55,most", "'most' is not a share"),
        ("u0,0.6", "'u0' is in the panel twice"),
    ],
)
def test_a_bad_panel_is_refused(tmp_path, row, message):
    with pytest.raises(ValueError, match=message):
        read_panel(panel_file(tmp_path, row), IDS, "user_id")


def test_a_small_panel_is_refused_or_warned_of(tmp_path):
    with pytest.raises(ValueError, match="too small: 9 of its 9 rows"):
        read_panel(panel_file(tmp_path, users=9), IDS, "user_id")
    assert "only 10 users" in read_panel(panel_file(tmp_path, users=10), IDS, "user_id")[1][0]


@pytest.mark.parametrize(("values", "warned"), [([35, 1], False), ([0.35, 0.01], True)])
def test_a_percent_header_is_read_by_its_values(values, warned):
    panel = pd.DataFrame({"user_id": IDS[:40], "Share (%)": values * 20})
    shares, warnings = read_panel(panel, IDS, "user_id")
    assert shares[:2].tolist() == [0.35, 0.01]
    assert any("0.35 is read as 35%" in text for text in warnings) == warned


@pytest.mark.parametrize(
    "answers",
    [
        {"share": ["3 of 10", "0/5", "4 out of the last 4", "0 of 0"] * 5},
        {"here": [3, 0, 4, 0] * 5, "of": [10, 5, 4, 0] * 5},
        {"visits": [3, 0, 4, None] * 5, "visits_all": [10, 5, 4, 7] * 5},
    ],
)
def test_counts_give_a_share_and_its_trials(answers):
    panel, warnings = read_answers(pd.DataFrame({"user_id": IDS[:20], **answers}), IDS, "user_id")
    assert (panel.shares[:3].tolist(), panel.trials[:3].tolist()) == ([0.3, 0, 1], [10, 5, 4])
    assert warnings[0].startswith("Left out 5 rows of the panel with no user or no share")


def test_weights_set_the_mean_and_the_effective_size():
    rows = pd.DataFrame(
        {"user_id": IDS[:30], "share": [0.2, 0.6, 1] * 10, "weight": [3, 1, 0] * 10}
    )
    panel, warnings = read_answers(rows, IDS, "user_id")
    assert panel.mean == pytest.approx(0.3)
    assert panel.effective_weights.sum() == pytest.approx(40**2 / 100)
    assert np.isinf(panel.trials).all() and "10 rows of the panel with no weight" in warnings[0]


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        ({"share": "11 of 10"}, "not a share between 0 and 1"),
        ({"here": 5, "of": 4}, "more visits here than"),
        ({"here": "some", "of": 4}, "'some' is not a count"),
        ({"share": 0.5, "weight": -1}, "not a weight"),
        ({"share": 0.5, "weight": None}, "too small.*20 rows of the panel with no weight"),
        ({"here": 5}, "no column of shares"),
    ],
)
def test_bad_counts_and_weights_are_refused(answers, message):
    with pytest.raises(ValueError, match=message):
        read_answers(pd.DataFrame({"user_id": IDS[:20], **answers}), IDS, "user_id")


TENTHS = [10, 20, 30, 40, 50, 60, 70, 80, 90, 100] * 2  # their mean share is 0.55
NUMBERED = pd.Index([str(number) for number in range(1, 201)])
CUSTOMERS = [number * 37 % 200 for number in range(1, 21)]
QUESTION = "What % of your visits to shops like ours are to us?"


def answered(answers, header="share", **options):
    rows = pd.DataFrame({"user_id": IDS[:20], header: (list(answers) * 20)[:20]})
    return read_answers(rows, IDS, "user_id", **options)


@pytest.mark.parametrize(
    ("text", "share"),
    [
        *[("Less than 25%", 0.125), ("<10%", 0.05), ("25% or less", 0.125), ("over 75%", 0.875)],
        *[("75%+", 0.875), ("80 or more %", 0.9), ("26 to 50 %", 0.38), ("26%\u201350%", 0.38)],
        *[("Most (51-75%)", 0.63), ("between 10 and 20 percent", 0.15), ("about 30%", 0.3)],
        *[("All", 1), ("None of them", 0), ("None", 0), ("About half", 0.5), ("~12,5 %", 0.125)],
        *[("More than half", 0.75), ("1 in 4", 0.25), ("Not sure, maybe 30%", None)],
        *[("Almost all", None), ("50-25%", None), ("90-110%", None), ("over 100.5%", None)],
    ],
)
def test_answers_in_words(text, share):
    if share is None:
        with pytest.raises(ValueError, match=r"row 1: .* is not a share"):
            answered([text, "50%"])
    else:
        assert answered([text, "50%"])[0].shares[0] == pytest.approx(share)


@pytest.mark.parametrize(
    "text", ["Don\u2019t know", "Prefer not to say", "I can't remember", "N/A", "99 - Not sure"]
)
def test_no_answer_is_left_out_and_counted(text):
    panel, warnings = answered([text, "50%"])
    assert panel.shares.tolist() == [0.5] * 10 and warnings[0].startswith("Left out 10 rows")


def test_none_among_plain_fractions_is_an_empty_cell():
    assert answered(["None", "0.5"])[0].shares.tolist() == [0.5] * 10


@pytest.mark.parametrize(
    ("header", "answers", "scale", "mean", "trials", "warning"),
    [
        ("share", [0, 1], 10, 0.05, np.inf, None),
        ("share", [0, 1], None, 0.5, np.inf, "only 0 and 1"),
        ("share (0-10)", [0, 1], None, 0.05, np.inf, None),
        ("share (0-10)", ["10 - All", "0 = None"], None, 0.5, np.inf, None),
        ("share", TENTHS, None, 0.55, np.inf, "as percentages"),
        ("share", ["0-20", "over 60"], None, 0.45, np.inf, "midpoint"),
        ("share", [0.5, "20%"], 100, 0.1025, np.inf, "under 1%"),
        ("share (last 10)", [0.3, 0.5], None, 0.4, np.inf, None),
        ("Of your last ten visits, how many were with us?", [0, 1], None, 0.05, 10, "Guessed"),
    ],
)
def test_scales(header, answers, scale, mean, trials, warning):
    panel, warnings = answered(answers, header, scale=scale)
    assert (panel.mean, panel.trials[0]) == (pytest.approx(mean), trials)
    assert warning in "".join(warnings) if warning else len(warnings) == 1


@pytest.mark.parametrize(
    ("header", "answers", "message"),
    [
        ("share", [2, 7], "panel_scale"),
        ("share (%)", [40, 0.4], r"mix.* 0\.4% or 40%.*panel_scale"),
        (QUESTION, [1, 2, 3, 4], "codes of choices.*panel_scale"),
        (QUESTION, [0, 1], "only 0 and 1.*panel_scale"),
        ("What % of your visits are to other shops?", TENTHS, "no column of shares"),
        ("How would you rate your visit, out of 10?", [7, 9], "no column of shares"),
    ],
)
def test_an_ambiguous_column_is_refused(header, answers, message):
    with pytest.raises(ValueError, match=message):
        answered(answers, header)


def test_a_workbook_s_percent_cells_are_read_as_shown(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["user_id", "share (%)"])
    cells = [(40, "General"), (0.4, "0%"), (1, "0.0%"), (1, '0"%"')] * 5
    for row, (value, shown) in enumerate(cells):
        book.active.append([IDS[row], value])
        book.active.cell(row + 2, 2).number_format = shown
    book.save(tmp_path / "panel.xlsx")
    panel, _ = read_answers(tmp_path / "panel.xlsx", IDS, "user_id")
    assert panel.shares.tolist() == [0.4, 0.4, 1, 0.01] * 5


@pytest.mark.parametrize(
    ("headers", "named", "taken"),
    [
        (
            ["Respondent ID,Seconds,Custom Data 1," + QUESTION, ",,,Open-Ended Response"],
            None,
            {"user": "Custom Data 1", "share": QUESTION},
        ),
        (
            [
                "ResponseId,Duration,Q1,Q2",
                f"Response,Seconds,Your card?,{QUESTION}",
                "{a},{b},{c},{d}",
            ],
            None,
            {"user": "Q1", "share": "Q2"},
        ),
        (
            ["A,B,C,D", f"a,b,c,{QUESTION}"],
            {"user": "c", "share": QUESTION},
            {"user": "C", "share": "D"},
        ),
        (["ID,Time,Customer nr,share"], None, {"user": "Customer nr", "share": "share"}),
    ],
)
def test_a_survey_tool_s_export(tmp_path, headers, named, taken):
    rows = [f"{n + 1},{190 - 7 * n},{CUSTOMERS[n]},{TENTHS[n]}" for n in range(20)]
    (tmp_path / "export.csv").write_text("\n".join([*headers, *rows]))
    panel, warnings = read_answers(tmp_path / "export.csv", NUMBERED, "user_id", columns=named)
    shares = dict(zip(NUMBERED[panel.positions].astype(int), 100 * panel.shares, strict=True))
    assert shares == pytest.approx(dict(zip(CUSTOMERS, TENTHS, strict=True)))
    assert panel.columns == panel.take(np.arange(3)).columns == taken
    assert (f"Left out {len(headers) - 1} row" in warnings[0]) == (len(headers) > 1)
    assert any("Guessed" in text for text in warnings) == (named is None)


@pytest.mark.parametrize(
    "columns",
    [
        {"ID": range(1, 21), "Start time": "2024-05-02", "Email": "anonymous"},
        {"id": range(1, 21), "Kunde": CUSTOMERS},
        {"user": range(1, 21), "card": CUSTOMERS},
        {"card": CUSTOMERS, "account": CUSTOMERS[::-1]},
        {"age": CUSTOMERS},
    ],
)
def test_numbers_that_may_match_by_chance_are_refused(columns):
    with pytest.raises(ValueError, match=r"by chance.*panel_columns"):
        read_answers(pd.DataFrame({**columns, "share": 0.5}), NUMBERED, "user_id")


@pytest.mark.parametrize("name", ["user_id", "customer_id", "id"])
def test_a_plain_list_may_hold_the_first_users_in_order(name):
    rows = pd.DataFrame({name: range(1, 21), "share": 0.5, "age": [30, 40] * 10})
    assert read_answers(rows, NUMBERED, "user_id")[0].positions.tolist() == list(range(20))


def test_ids_match_loosely_only_where_one_user_fits():
    ids = pd.Index([*IDS[:10], "ann@x.org", "007", "Bo", "bo", "Cy", "cy"])
    rows = pd.DataFrame({"email": [*IDS[:10], " Ann@X.org", "7", "bo", "CY"], "share": 0.5})
    panel, warnings = read_answers(rows, ids, "email")
    assert list(ids[panel.positions[10:]]) == ["ann@x.org", "007", "bo"]
    assert "unknown to the log" in warnings[0] and warnings[1].startswith("Matched 2 rows")
    rows.loc[14] = ["ANN@x.org", 0.6]
    with pytest.raises(ValueError, match="in the panel twice"):
        read_answers(rows, ids, "email")


def test_an_id_may_come_in_parts():
    rows = pd.DataFrame({"shop": "a", "card": range(20), "share": 0.5})
    panel, _ = read_answers(rows, pd.Index([f"a_{n}" for n in range(30)]), ["shop", "card"])
    assert (len(panel.shares), panel.columns["user"]) == (20, "shop, card")


def test_a_mailing_list_s_columns_are_not_the_answer():
    listed = pd.DataFrame({"user_id": IDS[:20], "Visits": 3, "Total": 70})
    assert read_answers(listed.assign(**{QUESTION: TENTHS}), IDS, "user_id")[0].mean == 0.55
    for rows in (listed.assign(Total=73.5), listed.assign(Q1=TENTHS)):
        with pytest.raises(ValueError, match="no column of shares"):
            read_answers(rows, IDS, "user_id")
    assert "'Total' as 'of'" in read_answers(listed, IDS, "user_id")[1][0]


def test_a_column_for_each_choice_is_refused(tmp_path):
    rows = [f"u{n}," + ("0-50%," if n % 2 else ",51-100%") for n in range(40)]
    (tmp_path / "wide.csv").write_text("\n".join([f"user_id,{QUESTION},", ",0-50%,51-100%", *rows]))
    with pytest.raises(ValueError, match="a column for each choice"):
        read_answers(tmp_path / "wide.csv", IDS, "user_id")


LOGGED = np.arange(len(IDS)) % 4 * 2 + 2
HOW_MANY = ("How many visits did you make to any shop, including us?", "How many were with us?")


@pytest.mark.parametrize(
    ("answers", "ratio", "warning"),
    [
        ({"of": LOGGED * 3, "here": LOGGED * 1.5}, 1.5, "overstate their visits here by 50%"),
        ({"of": LOGGED * 2, "here": LOGGED}, 1, None),
        (dict(zip(HOW_MANY, (LOGGED, LOGGED / 2), strict=True)), 0.5, "understate"),
        ({"share": 0.5, "visits_here": LOGGED * 2}, 2, "by 100%"),
        ({"share": 0.5, "visits": LOGGED}, None, None),
        ({"of": 10, "here": 5}, None, None),
        ({"share": "5 of 10"}, None, None),
    ],
)
def test_counts_over_the_log_s_dates_are_compared_with_it(answers, ratio, warning):
    rows = pd.DataFrame({"user_id": IDS, **answers})[::-1]
    panel, warnings = read_answers(rows, IDS, "user_id", visits=LOGGED)
    assert (panel.mean, panel.overstatement) == (0.5, pytest.approx(ratio))
    assert warning in warnings[-1] if warning else not warnings
