"""The app: a scenario is changed in a browser, and the report's sections follow each change.

Start with `studio.py`, which holds all that the user has done and decides what to work out next. The scenario is a
`Draft` (`draft.py`): its TOML text and a private folder of its files. `opening.py` brings files into such a folder, and
`rewriting.py` changes the text without losing its comments. `edits.py` says what each form and upload does to it.

`jobs.py` has the calls to the public functions, which `worker.py` runs in a process of their own. `page.py` is the
fixed part of the page. `forms.py` and `management.py` build the rest from `fields.py`, and `settings.py` makes a form
from what a section's keys declare. `view.py` gathers what a browser is sent, and `static/app.js` puts it in place.
`connection.py` is the server's end of that exchange, and `uploads.py` receives files. `server.py` serves all this with
Starlette, behind `guard.py`.
"""
