"""What a browser is to show, as the studio stands."""

from typing import Any

from htmltools import TagChild, TagList, tags

from patchsim.app.fields import Fields, button, fold, hint, in_words
from patchsim.app.forms import forms
from patchsim.app.page import SECTIONS
from patchsim.app.studio import Studio
from patchsim.errors import ScenarioError
from patchsim.numerals import counted
from patchsim.scenario.places import Key

_VIEWS = {"fit": "The fit", "forecast": "Forecast from the survey", "scenario": "The scenario without the fit"}


class View:
    """Most changes leave the forms as they were, so the last ones are kept."""

    def __init__(self, studio: Studio):
        self._studio = studio
        self._made_from: Any = None
        self._forms: dict[str, str] = {}
        self._fields: Fields | None = None

    def pieces(self) -> dict[str, Any]:
        """HTML by the id of its place in the page, the editor's `text`, and the `state` of everything else."""
        studio, question = self._studio, self._studio.question
        self._make_forms()
        showing = (
            studio.choices["showing"] if studio.fit_is_current or studio.choices["showing"] == "fit" else "scenario"
        )
        stale = [f"section-{name}" for name, (asked, _) in studio.sections.items() if asked != question]
        is_current = studio.answered == question
        error = self._plain(str(studio.attempt.error or ""))
        state = {
            "title": str(self._fields.data.get("title") or studio.draft.name) if self._fields else studio.draft.name,
            "locked": not studio.draft.is_readable,
            "fits": bool(self._fields and self._fields.table("surveys")) and not studio.is_fitting,
            "undo": bool(studio.history),
            "years": studio.choices["years"],
            "showing": showing,
            "busy": studio.is_busy,
            "stale": stale if studio.fit_is_current else [*stale, "section-fit"],
            "problem": error,
            "places": self._places(studio.attempt.error),
            "downloads": {"scenario": True, "answer": is_current and not studio.is_busy, "fit": bool(studio.fit)},
        }
        warnings = list(dict.fromkeys(map(self._plain, studio.attempt.warnings)))
        parts = {
            "app-status": self._status(error, is_current),
            "app-notice": [
                tags.div(
                    tags.p(self._plain(text)),
                    button("×", "dismiss", aria_label="Dismiss", class_="cross"),
                    class_=style,
                )
                for text, style in ((studio.refusal, "refusal"), (studio.notice, "notice"))
                if text
            ],
            "app-zones": self._zone_offers(),
            "app-views": self._views(showing) if studio.fit else None,
            "app-warnings": fold(
                counted(len(warnings), "warning"),
                tags.ul([tags.li(each) for each in warnings]),
                key=("warnings",),
                opened=True,
            )
            if warnings
            else None,
        }
        return (
            self._forms
            | {name: str(TagList(content)) for name, content in parts.items()}
            | {f"section-{name}": studio.sections.get(name, (None, ""))[1] for name in SECTIONS}
            | {"section-fit": studio.fit.html if studio.fit else "", "text": studio.draft.text, "state": state}
        )

    def _make_forms(self) -> None:
        studio, draft = self._studio, self._studio.readable
        made_from = (draft, studio.facts, dict(studio.choices))
        if made_from != self._made_from:
            self._made_from, self._fields = made_from, Fields(draft) if draft.is_readable else None
            made = forms(self._fields, studio.facts, studio.choices, draft.files()) if self._fields else {}
            self._forms = dict.fromkeys(self._forms, "") | made

    def _plain(self, message: str) -> str:
        return message.removeprefix(f"{self._studio.draft.name}: ").removeprefix("the result: ")

    def _places(self, error: ScenarioError | None) -> list[Key]:
        """Where to show an error: beside what was just changed, beside the key that it is about, and in the editor."""
        if not error:
            return []
        named = self._fields.key_of(error) if self._fields else None
        zone = None
        if error.unknown and error.unknown.kind == "zone":  # after a change of field, a rule for it will mend that
            zone = ("landscape", "zones", error.unknown.name)
        return list(dict.fromkeys(key for key in (self._studio.last_edited, zone, named, ()) if key is not None))

    def _status(self, error: str, is_current: bool) -> TagChild:
        studio = self._studio
        old = tags.b("Out of date. ") if studio.sections and not is_current else None
        if studio.is_busy and (not error or studio.doing != "Working out the answer"):
            step, done, total = studio.progress
            words = f"{studio.doing}: {step[0].lower()}{step[1:]}" if step else studio.doing or "Starting"
            bar = tags.progress(value=done, max=total) if total else tags.progress()
            return tags.div(tags.p(old, f"{words}…"), bar, button("Cancel", "cancel"), class_="working")
        if error:
            return tags.div(tags.p(old, tags.span(error)), tags.button("Show me", id="app-show"), class_="failed")
        if studio.choices["showing"] == "fit" and not studio.fit_is_current:
            return tags.div(tags.p(tags.b("Out of date. "), "This fit is to an earlier scenario."), class_="waiting")
        if is_current:
            return tags.div(tags.span(f"Up to date: {studio.attempt.extent}."), class_="current")
        large = f"This is a large run, of {studio.attempt.work or 0:,} patch-years, so it waits for you."
        words = large if studio.attempt.work else "The work was stopped."
        return tags.div(tags.p(old, words), button("Run", "run", class_="primary"), class_="waiting")

    def _zone_offers(self) -> TagChild:
        offers = self._studio.zone_offers
        if not offers:
            return None
        buttons = [button(in_words(words), "put", ("landscape", "zones"), rules) for words, rules in offers.items()]
        return [
            hint("If the file has no zones, a strip of about 10 m can be one, and the rest the other:"),
            tags.div(buttons, class_="views"),
        ]

    def _views(self, showing: str) -> TagChild:
        is_current = self._studio.fit_is_current
        buttons = [
            button(
                words,
                "show",
                value=name,
                aria_pressed=str(name == showing).lower(),
                disabled=name == "forecast" and not is_current,
            )
            for name, words in _VIEWS.items()
        ]
        changed = tags.p(tags.b("The fit is out of date. "), "The scenario has changed, so undo that or fit again.")
        return [tags.div(buttons, class_="views"), None if is_current else tags.div(changed, class_="notice")]
