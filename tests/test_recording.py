import numpy as np
import pytest

from ppgtorch import Event, InputError, Recording


def test_a_piece_keeps_the_events_that_touch_it():
    events = [(30, 30, "late"), (2, 12, "walk"), (-1, -1, "early"), (10, 10, "tag"), (1, 10, "a")]
    recording = Recording(np.zeros(1000), 50, events=events)
    assert [event.label for event in recording.events] == ["early", "a", "walk", "tag", "late"]
    assert recording.piece(0, 1000).events == recording.events
    assert recording.piece(500, 600).events == (Event(-8, 2, "walk"), Event(0, 0, "tag"))
    assert [event.label for event in recording.piece(0, 500).events] == ["early", "a", "walk"]


@pytest.mark.parametrize("event", [(2, 1, "a"), (np.nan, 1, "a"), (1, "a"), "tag"])
def test_an_event_that_is_no_stretch_of_time_is_refused(event):
    with pytest.raises(InputError, match="event"):
        Recording(np.zeros(10), 50, events=[event])
