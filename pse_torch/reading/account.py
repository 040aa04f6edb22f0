"""Words for what became of a log's rows."""

COUNTS = {
    "rows_blank": "blank",
    "rows_header": "repeating the header",
    "rows_filtered": "left out by data.where",
    "rows_without_user": "with no user",
    "rows_of_guests": "of guests",
    "rows_bad_date": "with an unreadable date",
    "rows_outside_window": "outside the window",
    "rows_duplicate": "duplicated by overlapping exports",
    "rows_refund": "of refunds",
    "rows_merged": "merged into a visit",
    "visits_hidden": "hidden by suppression",
    "visits_held_out": "held out",
    "visits_below_min_visits": "of users with too few visits",
}
ALWAYS_COUNTED = ("rows_without_user", "rows_merged")


def left_out(counts: dict[str, int]) -> dict[str, int]:
    """What became of the rows that are not visits."""
    return {
        words: counts.get(name, 0)
        for name, words in COUNTS.items()
        if counts.get(name) or name in ALWAYS_COUNTED
    }
