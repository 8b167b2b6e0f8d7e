"""The collector of notices."""

from functools import partial
from threading import Event

from frbsim.support.cores import side_by_side, using_cores
from frbsim.support.notices import collecting, concerning, detail, note, warn


def test_each_sentence_is_kept_once_under_its_level_and_is_a_string():
    with collecting() as said:
        warn("a", "First.")
        note("b", "Second.")
        detail("c", "Third.")
        warn("a", "First.")
    assert (said.warnings, said.notes, said.details) == (["First."], ["Second."], ["Third."])
    assert said.warnings[0].code == "a"


def test_an_inner_collector_keeps_what_it_hears_until_it_passes_it_on():
    with collecting() as outer:
        with collecting() as inner:
            warn("refit", "Of a refit.")
        assert not outer.warnings
        inner.pass_on(method="paper")
    assert [(x.code, x.method) for x in outer.warnings] == [("refit", "paper")]


def test_one_sentence_about_two_surveys_is_kept_for_each():
    with collecting() as said:
        for name in ("low", "high"):
            with concerning(survey=name):
                warn("few", "Few bursts.")
    assert said.warnings == ["low: Few bursts.", "high: Few bursts."]


def test_threads_speak_in_the_order_of_their_tasks_whichever_ends_first():
    second_spoke = Event()

    def task(name):
        if name == "first":
            assert second_spoke.wait(60)
        warn(name, name)
        second_spoke.set()

    with using_cores(2), collecting() as said:
        side_by_side(partial(task, name) for name in ("first", "second"))
    assert said.warnings == ["first", "second"]
